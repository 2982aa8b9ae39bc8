"""The procedures of docs/backup.md, with the commands as the page has them."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import fo_pipeline as fo
from fo_pipeline import storage
from fo_pipeline.pipeline.verify import verify
from fo_pipeline.results.reviews import mark
from tests.release import sample
from tests.support import night, writers
from tests.support.command import BIN

PAGE = (Path(__file__).parents[2] / "docs" / "backup.md").read_text()
PLANTED = ((96, 5, 0.43), (116, 8, 1.31), (136, 5, 0.87))


def start(places, *headings):
    """Run the first commands that follow these headings."""
    pattern = "".join(rf"^#+ {heading}\n.*?" for heading in headings) + r"^```bash\n(.*?)^```"
    commands = re.search(pattern, PAGE, re.MULTILINE | re.DOTALL)[1]
    env = {**os.environ, **places, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    return subprocess.Popen(
        ["bash", "-euc", commands], env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )


@pytest.mark.parametrize("kind", ["In folders", "On S3"])
def test_a_backup_taken_while_runs_go_on_restores_every_event_and_mark(request, audit, tmp_path, kind):
    if kind == "On S3" and not shutil.which("aws"):
        pytest.skip("the AWS client is not installed")
    root = request.getfixturevalue("s3") if kind == "On S3" else str(tmp_path / "a grid")
    archive, results = f"{root}/pmu.zarr", f"{root}/results"
    places = {"ARCHIVE": archive, "RESULTS": results, "BACKUP": f"{root}/backup"}
    data = night.recording(PLANTED, 150).isel(terminal=slice(3)).astype(np.float32)
    audit(night.write(archive, 80, 104, data), results)
    mark(results, night.answers(results)[0]["event_id"], "confirmed", note="before")

    backups = []
    with writers.before_commit(1, lambda: backups.append(start(places, "Backup", kind))):
        audit(night.write(archive, 104, 131, data), results)
    audit(night.write(archive, 131, 150, data), results)
    night.finish(*backups)
    mark(results, night.answers(results)[-1]["event_id"], "false", note="after")
    wanted = night.answers(results)
    assert [answer["review_note"] for answer in wanted] == ["before", None, "after"]

    files, path = storage.filesystem(root)
    files.rm([f"{path}/pmu.zarr/va", f"{path}/results/events", f"{path}/results/reviews"], recursive=True)
    said = (restoring := start(places, "Restore", kind)).communicate()[0]
    assert len(re.findall(r"^(No fault is left|Faults left)", said, re.MULTILINE)) == 2, said
    assert restoring.returncode == ("Faults left" in said)
    night.write(archive, 104, 150, data)
    if kind == "On S3":
        audit(archive, results)  # the page's command is the same for both, and starts workers of its own
    else:
        night.finish(start(places, "Catch up"))
    assert night.answers(results) == wanted
    assert list(verify(archive, results)) == []


@pytest.mark.parametrize("release", sample.RELEASES, ids=lambda folder: folder.name)
def test_an_upgrade_keeps_every_answer_and_mark(release, tmp_path):
    stores = sample.unpack(release, tmp_path)
    before = sample.standing(stores / "results")
    places = {"ARCHIVE": str(stores / "archive.zarr"), "RESULTS": str(stores / "results")}
    assert night.finish(start(places, "Upgrade")).count("No fault is left.") == 2
    assert sample.standing(stores / "results") == before
    assert set(fo.query("SELECT status FROM ranges", stores / "results")["status"]) <= {"audited", "no_data"}
    assert (stores / "results/alarms").is_dir()
