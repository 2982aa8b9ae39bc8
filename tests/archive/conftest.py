import pytest


@pytest.fixture(params=["disk", "s3"])
def url(request, tmp_path):
    return str(tmp_path / "pmu.zarr") if request.param == "disk" else f"{request.getfixturevalue('s3')}/pmu.zarr"
