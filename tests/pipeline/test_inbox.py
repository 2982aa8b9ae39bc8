"""A place where exports arrive."""

import errno
import os
import shutil
import time
import zipfile
from pathlib import Path

import pytest

from fo_pipeline.archive.own.removing import remove
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.pipeline.intake import arrivals, ingest
from fo_pipeline.pipeline.intake.inbox import refused_files, take_in
from fo_pipeline.readers import write_csv
from fo_pipeline.settings import RunSettings
from fo_pipeline.spans import Span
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


def test_refusals_are_listed_without_a_look_and_each_is_new_once(inbox, look):
    archive = inbox.parent / "pmu.zarr"
    assert refused_files(archive) == []
    drop(inbox, "a.csv", 0, 90)
    (inbox / "b.csv").write_text("Sorry, the export failed")
    settle(inbox)
    intake, _ = look()
    (refusal,) = refused_files(archive)
    assert (refusal.file, [str(refusal)]) == (str(inbox / "b.csv"), intake.newly_refused)
    assert refused_files(archive, str(inbox)) == [refusal]
    away = inbox.rename(inbox.parent / "away")
    assert [line.partition(": ")[0] for line in look()[0].newly_refused] == [str(inbox)]
    assert look()[0].newly_refused == []
    away.rename(inbox)
    intake, _ = look(Mapping(timezone="UTC"))
    assert (len(intake.refused), intake.newly_refused) == (1, [])
    (inbox / "b.csv").write_text("Sorry, the export failed again")
    settle(inbox)
    assert len(look()[0].newly_refused) == 1
    (inbox / "b.csv").unlink()
    look()
    assert refused_files(archive) == []


def remove_frames(inbox, first, stop):
    assert remove(inbox.parent / "pmu.zarr", Span(*WHOLE.time.values[[first, stop]]))


def go_away(inbox, look):
    away = inbox.rename(inbox.parent / "away")
    look()
    inbox.mkdir()  # as a share that is not mounted looks
    look()
    away.replace(inbox)


def lose_the_list(inbox, look):
    shutil.rmtree(inbox.parent / "pmu.zarr/_fo_pipeline/inbox")
    go_away(inbox, look)


@pytest.mark.parametrize(("mishap", "refused"), [(go_away, 0), (lose_the_list, 1)])
def test_what_was_removed_is_not_put_back(inbox, look, mishap, refused):
    drop(inbox, "a.csv", 0, 90)
    drop(inbox, "b.csv", 90, 180)
    settle(inbox)
    look()
    remove_frames(inbox, 30, 60)
    mishap(inbox, look)
    for _ in range(2):
        intake, _ = look()
        assert (intake.added, len(intake.refused)) == (0, refused)
    (inbox / "a.csv").touch()
    archive = str(inbox.parent / "pmu.zarr")
    assert take_in(str(inbox), archive, Mapping(), RunSettings(settle_s=0)).added == 30 * 10


def test_nor_after_a_look_that_was_cut_short(inbox, look):
    drop(inbox, "a.csv", 0, 90)
    settle(inbox)
    look()
    drop(inbox, "b.csv", 90, 180)
    settle(inbox)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ingest.Writer, "finish", lambda writer: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            look()
    remove_frames(inbox, 120, 150)
    assert look()[0].added == 0


def test_the_right_values_follow_a_removal_however_old_their_file_is(inbox, look):
    drop(inbox, "a.csv", 0, 90)
    settle(inbox)
    look()
    remove_frames(inbox, 30, 60)
    drop(inbox, "right.csv", 30, 60)
    settle(inbox)
    assert look()[0].added == 30 * 10


def test_the_good_members_of_a_zip_file_are_taken_once(inbox, look):
    drop(inbox.parent, "a.csv", 0, 90)
    with zipfile.ZipFile(inbox / "both.zip", "w") as both:
        both.write(inbox.parent / "a.csv", "a.csv")
        both.writestr("b.csv", "Sorry, the export failed")
    settle(inbox)
    assert look()[1] == {"a.csv", "b.csv"}
    assert look(Mapping(timezone="UTC"))[1] == {"b.csv"}


def test_a_file_that_could_not_be_opened_is_tried_again(inbox, look):
    drop(inbox, "a.csv", 0, 90)
    drop(inbox, "b.csv", 90, 180)
    settle(inbox)

    def refuse(path, *arguments, real=Path.open, **options):  # no mode keeps root out, and tests may run as root
        if path.name == "b.csv":
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(path, *arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "open", refuse)
        assert "Permission denied" in look()[0].newly_refused[0]
        assert look()[0].newly_refused == []
    intake, _ = look()
    assert (intake.added, intake.refused) == (90 * 10, [])


def test_a_list_that_is_newer_than_its_archive_has_its_latest_files_read_again(inbox, look):
    archive, backup = inbox.parent / "pmu.zarr", inbox.parent / "backup"
    drop(inbox, "a.csv", 0, 90)
    settle(inbox)
    look()
    shutil.copytree(archive, backup)
    drop(inbox, "b.csv", 90, 270)
    settle(inbox)
    look()
    shutil.copytree(archive / "_fo_pipeline/inbox", backup / "_fo_pipeline/inbox", dirs_exist_ok=True)
    shutil.rmtree(archive)
    backup.rename(archive)
    assert look()[1] == {"b.csv"}
    assert_same(everything(archive), WHOLE)


def test_what_is_no_export_is_told_and_is_no_refusal(inbox, look):
    drop(inbox, "a.csv", 0, 90)
    drop(inbox, "b.csv.filepart", 90, 180)
    (inbox / "notes.pdf").write_bytes(b"%PDF-1.4 \x00\x01")
    settle(inbox)
    for names in (["b.csv.filepart", "notes.pdf"], ["b.csv.filepart"]):
        intake, _ = look()
        assert [line.split(": ")[:2] for line in intake.sentences()[1 : 1 + len(names)]] == [
            ["Passed over", str(inbox / name)] for name in names
        ]
        assert (len(intake.passed_over), intake.refused, refused_files(inbox.parent / "pmu.zarr")) == (
            len(names),
            [],
            [],
        )
    (inbox / "b.csv.filepart").rename(inbox / "b.csv")
    assert look()[0].added == 90 * 10


def test_an_old_file_costs_no_reading_of_its_name_or_of_the_mapping(inbox, look, monkeypatch):
    for day in range(3):
        drop(inbox, f"2026030{day}.csv", 30 * day, 30 * day + 30)
    settle(inbox)
    look()
    drop(inbox, "20260303.csv", 90, 120)
    settle(inbox)
    seen, dumps, grouped, dump = [], [], arrivals.grouped, Mapping.model_dump_json
    monkeypatch.setattr(arrivals, "grouped", lambda files: seen.extend(files) or grouped(files))
    monkeypatch.setattr(Mapping, "model_dump_json", lambda mapping: dumps.append(1) or dump(mapping))
    assert look()[1] == {file.path.name for file in seen} == {"20260303.csv"}
    assert len(dumps) == 1


def test_a_file_of_one_quantity_that_comes_late_is_read_with_the_others(inbox, look):
    elm = WHOLE.sel(terminal=["ELM"])
    for variable, name in (("vm", "Voltage Magnitude (kV)"), ("freq", "Frequency")):
        rows = exports.table(exports.stamps(elm), {"Value": elm[variable].values[0].tolist()})
        exports.write_rows(inbox / f"ELM {name} 20260317.csv", rows)
        settle(inbox)
        intake, _ = look()
        assert (intake.added, intake.refused) == (270, [])
    assert_same(everything(inbox.parent / "pmu.zarr"), elm[["vm", "freq"]])
    assert look()[1] == set()
