import tempfile
from dataclasses import fields
from datetime import timedelta

import numpy as np
import pytest
from deltalake import DeltaTable
from hypothesis import given, settings
from hypothesis import strategies as st

from fo_pipeline import InputError, __version__
from fo_pipeline.detect import SIGHTING
from fo_pipeline.events import Event
from fo_pipeline.results import RangeRecord, ResultsStore, event_records, query
from fo_pipeline.results.rows import event_row
from fo_pipeline.results.schema import EVENTS
from fo_pipeline.results.storing.exhibits import pack, unpack
from fo_pipeline.scanning import Scan
from fo_pipeline.settings import Settings
from tests.support.results import (
    FRAMES_AN_HOUR,
    HOSTILE,
    at,
    audit,
    block,
    contents,
    event,
    exhibits,
    outside_rows,
    scan,
)

MICROSECOND = 1 / 3.6e9  # in hours


def record(start, end, status="audited"):
    first, last = block(start, end)
    return RangeRecord(start=first, end=last, status=status, read_start=first, read_end=last, revision="1")


def test_every_field_of_an_event_is_stored_with_what_made_it(tmp_path):
    found, used = event(1, HOSTILE, control_hint="voltage"), Settings(method="paper")
    audit(tmp_path, 0, 2, [found], settings=used)
    [stored] = event_records(tmp_path)
    assert {field.name for field in fields(Event)} <= set(EVENTS.columns)
    assert event_row(found).items() <= stored.items()
    assert Settings.model_validate_json(stored["settings"]) == used
    assert (stored["fingerprint"], stored["product_version"]) == (used.fingerprint(), __version__)


def test_a_rerun_changes_no_row(tmp_path):
    audit(tmp_path, 0, 48, [event(1), event(30)])
    states = []
    for _ in range(2):
        audit(tmp_path, 0.5, 25, [event(2, exhibits=exhibits())])
        states.append(contents(tmp_path))
    assert states[0] == states[1]
    assert [row["start"] for row in states[0]["events"]] == [at(2), at(30)]


@settings(max_examples=6)
@given(st.lists(st.lists(st.integers(0, 8), min_size=2, max_size=2, unique=True).map(sorted), min_size=3, max_size=4))
def test_every_microsecond_belongs_to_the_last_audit_that_covered_it(ranges):
    ticks = [24 + (number - 4) * MICROSECOND for number in range(9)]  # on both sides of midnight
    owner = {}
    with tempfile.TemporaryDirectory() as folder:
        for run, (start, end) in enumerate(ranges):
            events = [event(ticks[n], event_id=f"{run}-{n}") for n in range(start, end)]
            audit(folder, ticks[start], ticks[end], events, archive=f"/{run}")
            owner |= dict.fromkeys(range(start, end), run)
        tables = contents(folder)
    expected = sorted(f"{run}-{n}" for n, run in owner.items())
    assert [row["event_id"] for row in tables["events"]] == expected
    assert [row["event_id"] for row in tables["candidates"]] == sorted(expected * 3)
    covered = [
        (n, row["archive"]) for n in range(9) for row in tables["ranges"] if row["start"] <= at(ticks[n]) < row["end"]
    ]
    assert covered == [(n, f"/{run}") for n, run in sorted(owner.items())]


def test_an_event_that_moves_to_the_next_range_under_its_id_is_not_doubled(tmp_path):
    audit(tmp_path, 0, 1, [event(0.9999, event_id="same")])
    audit(tmp_path, 1, 2, [event(1, event_id="same")])
    assert [row["start"] for row in outside_rows(tmp_path, "events")] == [at(1)]
    assert [row["event_start"] for row in outside_rows(tmp_path, "candidates")] == [at(1)] * 3


def test_a_failed_audit_is_recorded_and_loses_nothing(tmp_path):
    audit(tmp_path, 0, 24, [event(5)])
    before = contents(tmp_path)
    audit(tmp_path, 4, 6, status="failed", error="a corrupt chunk")
    assert contents(tmp_path) | {"ranges": None} == before | {"ranges": None}
    assert [((r.start, r.end), r.status, r.error, r.read_end) for r in ResultsStore(tmp_path).ranges()] == [
        (block(0, 4), "audited", None, block(0, 24)[1]),
        (block(4, 6), "failed", "a corrupt chunk", block(4, 6)[1]),
        (block(6, 24), "audited", None, block(0, 24)[1]),
    ]


def test_late_data_in_one_block_makes_the_day_exactly_whole(tmp_path):
    scans = {block(0, 2): scan(2, T1=1), block(2, 4): scan(2, T1=0), block(4, 6): scan(2, T1=1)}
    ResultsStore(tmp_path).replace([record(0, 6)], scans=scans, settings=Settings(), archive="a")
    assert outside_rows(tmp_path, "availability")[0]["share"] == pytest.approx(2 / 3)
    audit(tmp_path, 2, 4, shares={"T1": 1})
    [day] = outside_rows(tmp_path, "availability")
    assert day["frames"] == day["usable_frames"] == 6 * FRAMES_AN_HOUR
    assert not any(piece["estimated"] for piece in day["pieces"])


def test_availability_that_had_to_be_shared_out_says_so(tmp_path):
    audit(tmp_path, 0, 4, shares={"T1": 0.5})
    audit(tmp_path, 0, 2, shares={"T1": 1})
    [day] = outside_rows(tmp_path, "availability")
    assert day["share"] == 0.75
    assert [piece["estimated"] for piece in day["pieces"]] == [False, True]


@pytest.mark.parametrize(
    ("records", "events"),
    [([record(0, 1)], [event(1)]), ([record(0, 2), record(1, 3)], []), ([record(0, 2, "failed")], [event(1)])],
)
def test_a_change_that_contradicts_itself_is_refused_before_it_is_written(tmp_path, records, events):
    with pytest.raises(ValueError, match="ranges"):
        ResultsStore(tmp_path).replace(records, events, settings=Settings(), archive="a")
    assert not list(tmp_path.iterdir())


def test_scans_come_back_only_under_their_key(tmp_path):
    store, sightings = ResultsStore(tmp_path), np.ones(3, SIGHTING)
    assert store.fetch_scans({block(0, 2): "old"}) == {}
    store.keep_scans({block(0, 2): ("old", scan(2, T1=1)), block(2, 4): ("old", scan(2, T1=1))})
    store.keep_scans({block(0, 2): ("new", Scan(sightings, 7, {"T1": 5}))})
    assert list(store.fetch_scans({block(0, 2): "old", block(2, 4): "old"})) == [block(2, 4)]
    kept = store.fetch_scans({block(0, 2): "new"})[block(0, 2)]
    assert (kept.sightings.tobytes(), kept.frames, kept.usable_frames) == (sightings.tobytes(), 7, {"T1": 5})


def test_compaction_leaves_the_same_rows_in_one_file_a_table(tmp_path):
    for night in range(12):  # enough commits for a checkpoint of the journal
        audit(tmp_path, 24 * night, 24 * night + 24, [event(24 * night + 1)])
    before = contents(tmp_path)
    (tmp_path / "events" / "part-of-a-killed-writer.parquet").write_bytes(b"PAR1")
    store = ResultsStore(tmp_path)
    assert store.compact(min_files=13)[0].files_after == 12
    assert store.compact()[0].files_after == 1
    assert len(list(tmp_path.glob("events/*.parquet"))) == 14  # a reader may still be using them
    store.compact(keep_hours=0)
    assert [len(list(tmp_path.glob(f"{name}/*.parquet"))) for name in ("events", "ranges", "journal")] == [1, 1, 0]
    assert contents(tmp_path) == before
    audit(tmp_path, 24, 48)
    assert len(event_records(tmp_path)) == 11


def test_a_newer_format_is_refused(tmp_path):
    audit(tmp_path, 0, 1)
    for name in ("events", "journal"):
        DeltaTable(tmp_path / name).alter.set_table_properties({"fo_pipeline.format": "4"}, raise_if_not_exists=False)
    for use in (lambda: query("FROM events", tmp_path), lambda: audit(tmp_path, 1, 2)):
        with pytest.raises(InputError, match=r"format 4.*Upgrade"):
            use()


def test_results_are_not_written_into_an_archive(tmp_path):
    (tmp_path / "zarr.json").write_text("{}")
    with pytest.raises(InputError, match="Zarr archive"):
        ResultsStore(tmp_path).prepare()


@pytest.mark.parametrize("name", ["a[1]", "a%20b", "a|b"])
def test_a_path_that_delta_lake_would_trip_over_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="another name"):
        ResultsStore(tmp_path / name)


def test_exhibits_keep_their_shape_their_gaps_and_their_zeros():
    given = exhibits()
    kept = unpack(pack(given), given.largest_swing_site)
    for name in ("spectrogram", "low_rank", "sparse"):
        before, after = getattr(given, name), getattr(kept, name)
        assert (after.rows, after.first_s, after.step_s, after.unit) == (before.rows, -10, 0.1, before.unit)
        assert np.allclose(after.values, before.values, atol=np.nanstd(before.values) / 30, equal_nan=True)
    assert np.array_equal(kept.sparse.values == 0, given.sparse.values == 0)


def test_an_inconclusive_event_names_no_site():
    row = event_row(event(1, verdict="inconclusive", end=at(1) + timedelta(seconds=90)))
    assert (row["site"], row["candidates"][0]["site"], row["duration_s"]) == (None, "Alder", 90)
