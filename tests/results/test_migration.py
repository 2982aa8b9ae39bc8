"""Stores of formats 1 and 2, written and then tried again by the release that wrote that format."""

import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from deltalake import DeltaTable
from deltalake.table import TableAlterer

import fo_pipeline as fo
from fo_pipeline import scanning
from fo_pipeline.archive import open_archive
from fo_pipeline.measurements import MemoryMeasurements
from fo_pipeline.rating.history import with_day
from fo_pipeline.report import write_report
from fo_pipeline.results import ResultsStore
from fo_pipeline.results.lake import open_lake
from fo_pipeline.results.quiet import grid_state
from fo_pipeline.results.schema import TABLES
from fo_pipeline.results.storing.event_days import at_its_end, long_events
from fo_pipeline.results.storing.mending import verify
from tests.support import tones
from tests.support.command import fo_pipeline
from tests.support.exports import sample
from tests.support.results import at, audit, contents, event, mode, outside_rows

RELEASES = {1: "bd025f6", 2: "f399e77"}
WRITE = """
import shutil
from tests.support import writers
from fo_pipeline.results import reviews
writers.first("whole")
reviews.mark("whole", writers.event(1).event_id, "confirmed")
shutil.copytree("whole", "pending")
writers.audit("running", 0, 24, [writers.event(23, minutes=60, ongoing=True)])
writers.die_at("pending", 2)
"""
TRY = """
import sys
from tests.support import writers
from fo_pipeline import InputError, load_events
from fo_pipeline.results import ResultsStore
for url in sys.argv[1:]:
    for use in (writers.second, lambda url: ResultsStore(url).compact(), load_events):
        try:
            use(url)
            print("done")
        except InputError as error:
            print(error.remedy)
"""


@pytest.fixture(scope="module")
def releases(tmp_path_factory):
    folders = {number: tmp_path_factory.mktemp("release") for number in RELEASES}
    for number, folder in folders.items():
        command = ["git", "archive", RELEASES[number]]
        if (packed := subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True)).returncode:
            pytest.skip("the checkout lacks the history of the releases")
        subprocess.run(["tar", "-x"], input=packed.stdout, cwd=folder, check=True)
        run_in(folder, WRITE)
    return folders


@pytest.fixture
def release(releases):
    return releases[1]


def run_in(release, code, *arguments):
    env = {**os.environ, "PYTHONPATH": str(release)}
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(command, cwd=release, env=env, stdout=subprocess.PIPE, text=True).stdout


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_it_is_read_whole_and_unchanged_and_no_filter_hides_its_events(release, tmp_path):
    store = release / "whole"
    before = files(store)
    events = fo.load_events(store, min_severity="severe", standing=False)
    assert events["event_id"].tolist() == [event(hour).event_id for hour in (1, 5, 9)]
    assert events["severity"].isna().all()
    assert events["review"][0] == "confirmed"
    assert fo.query("FROM modes", store).empty
    assert fo.query("FROM course", store).empty
    assert fo_pipeline("events", "--results", store, "--min-severity", "severe").stdout.count("not rated") == 3
    write_report(store, tmp_path)
    assert ["not rated" in page.read_text() for page in tmp_path.glob("events/*")] == [True] * 3
    assert len(ResultsStore(store).ranges()) == 1
    assert files(store) == before


@pytest.mark.parametrize("number", RELEASES)
def test_it_is_not_shown_as_having_no_alarms_and_reading_it_writes_nothing(releases, number):
    store = releases[number] / "whole"
    before = files(store)
    with open_lake(store) as lake:
        assert all(isinstance(lake.rows(f"FROM {name}"), list) for name in lake.names())
        assert lake.rows("SELECT unwatched_hours, alarms FROM daily_coverage") == [
            {"unwatched_hours": 24, "alarms": None}
        ]
        assert "no watch for alarms" in grid_state(lake, (at(12), at(24))).doubts()[0]
    assert (ResultsStore(store).untold(), long_events(store)) == ([], [])
    assert files(store) == before


@pytest.mark.parametrize("number", RELEASES)
def test_an_event_that_it_left_running_goes_on_and_grows_severe(releases, tmp_path, number):
    store = ResultsStore(shutil.copytree(releases[number] / "running", tmp_path / "results"))
    (running,) = long_events(store.url)
    store.prepare()
    seconds = tones.seconds_of(3600, 3)
    data = MemoryMeasurements(tones.recording_of(seconds, tones.tone(seconds, 0.7, 0, 3600, 0.02), start=running.end))
    sightings = scanning.scan(data, data.start, data.end, fo.Settings()).sightings
    history = with_day(data, at_its_end(store.url, running.event_id).history, sightings, fo.Settings())
    store.carry_on(running.event_id, history, running.end, [])
    (row,) = fo.load_events(store.url).to_dict("records")
    assert (row["end"], row["ongoing"], row["severity"], row["site"]) == (at(25), True, "severe", "Alder")
    assert store.untold() == [running.event_id]


@pytest.mark.parametrize("number", RELEASES)
def test_verify_mends_it_and_makes_the_damaged_time_due(releases, tmp_path, number):
    store = shutil.copytree(releases[number] / "running", tmp_path / "results")
    assert list(verify(store)) == []
    next(store.glob("events/*.parquet")).unlink()
    assert {is_mended for is_mended, _ in verify(store)} == {True}
    assert [record.status for record in ResultsStore(store).ranges()] == ["failed"]


def test_a_store_of_format_2_that_lost_its_last_table_does_not_get_an_empty_one(releases, tmp_path):
    store = shutil.copytree(releases[2] / "whole", tmp_path / "results")
    shutil.rmtree(store / "modes")
    for use in (fo.load_events, lambda url: ResultsStore(url).prepare()):
        with pytest.raises(fo.PipelineError, match=r"`modes` is missing.*verify"):
            use(store)
    assert {is_mended for is_mended, _ in verify(store)} == {True}
    assert [record.status for record in ResultsStore(store).ranges()] == ["failed"]


def test_migration_gives_its_marks_spares_and_its_files_checksums(release, tmp_path):
    store = shutil.copytree(release / "whole", tmp_path / "results")
    ResultsStore(store).prepare()
    (path,) = store.glob("reviews/*.parquet")
    path.write_bytes(path.read_bytes().replace(b"delta-rs", b"delta-rr"))
    assert {is_mended for is_mended, _ in verify(store)} == {True}
    assert fo.load_events(store)["review"][0] == "confirmed"


def test_verify_copies_its_marks_and_leaves_it_in_format_1(release, tmp_path):
    store = shutil.copytree(release / "whole", tmp_path / "results")
    before = files(store)
    assert [is_mended for is_mended, _ in verify(store)] == [True]
    assert files(store).items() - before.items() == files(store / "spare_reviews").items()


def test_what_it_recorded_of_someone_elses_store_still_stands(release, tmp_path):
    sample(frames=1200).to_zarr(tmp_path, zarr_format=2, consolidated=False)
    archive = open_archive(tmp_path)
    code = f"from fo_pipeline.archive import *; a = open_archive({str(tmp_path)!r}); print(a.revision(a.start, a.end))"
    assert archive.change_since(run_in(release, code).strip(), archive.start, archive.end) == "none"


def test_old_and_new_events_stand_side_by_side_also_after_compaction(release, tmp_path):
    store = shutil.copytree(release / "whole", tmp_path / "results")
    audit(store, 24, 48, [event(25, severity="minor"), event(26, severity="severe")], modes=[mode(24)])
    for _ in range(2):
        assert fo.load_events(store, min_severity="severe")["start"].dt.hour.tolist() == [1, 5, 9, 2]
        assert {row["severity"] for row in outside_rows(store, "events")} == {None, "minor", "severe"}
        ResultsStore(store).compact(keep_hours=0)
    audit(store, 4, 6)
    assert len(fo.load_events(store)) == 4
    audit(tmp_path / "new", 0, 1)
    for table in TABLES:
        assert DeltaTable(store / table.name).schema() == DeltaTable(tmp_path / "new" / table.name).schema()


# Each table's format is raised, three gain columns, and the rest are created.
@pytest.mark.parametrize(("number", "count"), [(1, 8 + 3 + 6), (2, 9 + 3 + 5)])
def test_a_migration_cut_at_any_commit_is_finished_and_the_old_release_writes_nothing(
    releases, tmp_path, monkeypatch, number, count
):
    release = releases[number]
    whole = shutil.copytree(release / "pending", tmp_path / "whole")
    ResultsStore(whole).prepare()
    assert fo.load_events(whole)["site"].tolist() == ["Alder", "Cedar", "Birch"]  # the pending change was applied

    def dying(real):
        def commit(*arguments, **options):
            real(*arguments, **options)
            if next(commits) == len(cut) - 1:
                raise KeyboardInterrupt

        return commit

    cut = []
    with monkeypatch.context() as patch:
        for name in ("set_table_properties", "add_columns"):
            patch.setattr(TableAlterer, name, dying(getattr(TableAlterer, name)))
        patch.setattr(DeltaTable, "create", dying(DeltaTable.create))
        for place in range(count):
            commits = itertools.count()
            cut.append(shutil.copytree(release / "pending", tmp_path / str(place)))
            with pytest.raises(KeyboardInterrupt):
                ResultsStore(cut[-1]).prepare()
            assert len(fo.load_events(cut[-1])) == 3

    before = files(tmp_path)
    said = run_in(release, TRY, *cut, whole).splitlines()
    assert said[0::3] == said[1::3] == ["Upgrade fo-pipeline."] * (count + 1)
    assert said[-1] == "Upgrade fo-pipeline."
    assert files(tmp_path) == before
    for store in cut:
        ResultsStore(store).prepare()
        assert contents(store) == contents(whole)
