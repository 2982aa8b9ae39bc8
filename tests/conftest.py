import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.update(DO_NOT_TRACK="1", PREFECT_SERVER_ANALYTICS_ENABLED="false", AWS_EC2_METADATA_DISABLED="true")
os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests already run side by side
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

pytest_plugins = ["tests.support.s3"]


@pytest.fixture(scope="session")
def shared():
    """Third-party grids and recordings, which the project may not ship."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "recordings").is_dir():
        pytest.skip("the third-party grids and recordings are not beside the checkout")
    return folder


def pytest_collection_modifyitems(items):
    """The slow files go first, so that no core is left waiting for one at the end."""
    slow = ("tests/pipeline", "tests/test_manual", "tests/release", "tests/deployment", "tests/results")
    items.sort(key=lambda item: not item.nodeid.startswith(slow))
