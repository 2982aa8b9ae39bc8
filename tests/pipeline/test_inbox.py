"""A place where exports arrive."""

import os
import time

import pytest

from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.pipeline.intake import ingest
from fo_pipeline.pipeline.intake.inbox import take_in
from fo_pipeline.readers import write_csv
from fo_pipeline.settings import RunSettings
from tests.support import exports
from tests.support.exports import assert_same, everything, sample

WHOLE = sample(frames=270)


@pytest.fixture
def inbox(tmp_path):
    (tmp_path / "inbox").mkdir()
    return tmp_path / "inbox"


@pytest.fixture
def look(inbox, monkeypatch):
    """Returns what a look did, and the names of the files that it read."""
    read, parse = [], ingest.parse
    monkeypatch.setattr(ingest, "parse", lambda export, *rest: read.append(export.path.name) or parse(export, *rest))

    def look(mapping=None):
        read.clear()
        return take_in(str(inbox), str(inbox.parent / "pmu.zarr"), mapping or Mapping(), RunSettings()), set(read)

    return look


def settle(folder):
    for path in folder.iterdir():
        if path.stat().st_mtime > (long_ago := time.time() - 3600):
            os.utime(path, (long_ago - 1, long_ago - 1))


def drop(inbox, name, first, stop):
    write_csv(WHOLE.isel(time=slice(first, stop)), inbox / name)


def test_only_what_is_new_or_changed_is_read_and_what_is_being_written_waits(inbox, look):
    assert look()[0].ingested == 0
    drop(inbox, "a.csv", 0, 90)
    drop(inbox, "b.csv", 90, 120)
    settle(inbox)
    assert look()[1] == {"a.csv", "b.csv"}
    assert look()[1] == set()
    drop(inbox, "b.csv", 90, 180)
    drop(inbox, "c.csv", 180, 270)
    intake, read = look()
    assert (intake.waiting, read) == (2, set())
    settle(inbox)
    intake, read = look()
    assert (intake.added, read) == (150 * 10, {"b.csv", "c.csv"})
    assert_same(everything(inbox.parent / "pmu.zarr"), WHOLE)


def test_a_bad_file_is_reported_every_night_and_read_again_only_after_a_change(inbox, look):
    drop(inbox, "a.csv", 0, 90)
    (inbox / "b.csv").write_text("Sorry, the export failed")
    (inbox / "c.zip").write_text("cut short")
    settle(inbox)
    for expected in ({"a.csv", "b.csv"}, set()):
        intake, read = look()
        assert read == expected
        assert [("b.csv" in line, "c.zip" in line) for line in intake.sentences()[1:3]] == [
            (True, False),
            (False, True),
        ]
    assert look(Mapping(timezone="UTC"))[1] == {"b.csv"}


def test_a_record_waits_for_its_other_file(inbox, look):
    exports.comtrade(WHOLE, inbox)
    (data,) = inbox.glob("*.dat")
    held_back = data.rename(inbox.parent / data.name)
    settle(inbox)
    assert len(look()[0].refused) == 1
    held_back.rename(data)
    settle(inbox)
    intake, _ = look()
    assert (intake.ingested, intake.refused) == (1, [])


@pytest.mark.parametrize("damage", [b"", b"\x00junk", b"[1]"])
def test_a_damaged_list_of_files_only_has_them_read_again(inbox, look, damage):
    drop(inbox, "a.csv", 0, 90)
    settle(inbox)
    look()
    for path in (inbox.parent / "pmu.zarr/_fo_pipeline/inbox").iterdir():
        path.write_bytes(damage)
    intake, read = look()
    assert (intake.added, read) == (0, {"a.csv"})
