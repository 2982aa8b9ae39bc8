"""Alarms, loud channels and unsound circuits in the store; news of events that grew severe; and what is quiet."""

import itertools
import shutil

import pytest

import fo_pipeline as fo
from fo_pipeline import storage
from fo_pipeline.results import ResultsStore
from fo_pipeline.results.alarms import find_alarm, read_alarms, read_loud_channels, read_unsound_circuits
from fo_pipeline.results.lake import open_lake
from fo_pipeline.results.quiet import grid_state
from fo_pipeline.results.reviews import mark
from fo_pipeline.results.storing.mending import verify
from tests.support.results import alarm, at, audit, contents, event, loud_channel, outside_rows, unsound
from tests.support.writers import before_commit

SOUND = {"T1": 1, "T2": 0.95, "T3": 0}
OVERNIGHT = event(23, minutes=240)


def first_day(url, events=(OVERNIGHT,)):
    audit(url, 0, 24, events, loud=[(23, loud_channel())], unsound=[unsound(2, 3), unsound(23.5, 24)])


def second_day(url):
    loud = [(24, loud_channel(peak=20)), (25, loud_channel())]
    audit(url, 24, 48, alarms=[alarm(25), alarm(26, hz=3), alarm(50)], loud=loud, unsound=[unsound(24, 25)])


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    first_day(folder)
    second_day(folder)
    return folder


def explained_by(url):
    return [row["event_id"] for row in sorted(outside_rows(url, "alarms"), key=lambda row: row["start"])]


def state_of(url, start, end):
    with open_lake(url) as lake:
        return grid_state(lake, (at(start), at(end)))


def test_a_period_lists_its_alarms_loud_channels_and_unsound_circuits(whole):
    with open_lake(whole) as lake:
        assert [row["start"] for row in read_alarms(lake, (at(25.1), None))] == [at(25), at(26)]
        assert read_alarms(lake, (None, None), unexplained=True) == [find_alarm(lake, alarm(26).alarm_id)]
        assert read_alarms(lake, (None, at(25))) == []
        with pytest.raises(fo.InputError, match="no stored alarm"):
            find_alarm(lake, "'; --")
        assert [(row["peak"], row["hours"]) for row in read_loud_channels(lake, (None, None))] == [(20, 3)]
        assert [(row["peak"], row["hours"]) for row in read_loud_channels(lake, (at(25), None))] == [(14, 1)]
        spells = [(row["start"], row["end"]) for row in read_unsound_circuits(lake, (at(2.5), at(24)))]
        assert spells == [(at(2), at(3)), (at(23.5), at(25))]


def test_an_alarm_follows_the_event_of_another_day_in_whatever_order_they_are_audited(whole, tmp_path):
    second_day(tmp_path)
    assert explained_by(tmp_path) == [None, None]
    for events, event_id in (([event(22, minutes=300)], event(22).event_id), ([event(22)], None)):
        first_day(tmp_path, events)
        assert explained_by(tmp_path) == [event_id, None]
    first_day(tmp_path)
    assert explained_by(tmp_path) == [OVERNIGHT.event_id, None]
    assert contents(tmp_path) == contents(whole)
    first_day(tmp_path, [])
    assert explained_by(tmp_path) == [None, None]


def test_a_writer_that_dies_at_any_commit_leaves_its_alarms_and_its_news_once(whole, tmp_path):
    def write(url):
        grown = event(22.99, minutes=300, severity="severe", severe_from=at(26))
        audit(url, 0, 30, [grown], alarms=[alarm(26.5)], loud=[(3, loud_channel())], unsound=[unsound(4, 5)])
        return grown.event_id

    def die():
        raise KeyboardInterrupt

    event_id = write(done := shutil.copytree(whole, tmp_path / "done"))
    for number in itertools.count(1):
        store = shutil.copytree(whole, tmp_path / str(number))
        try:
            with before_commit(number, die):
                write(store)
            break
        except KeyboardInterrupt:
            ResultsStore(store).prepare()
        assert contents(store) == contents(done)
        assert ResultsStore(store).untold() == [event_id]
    assert number == 11


def test_only_a_known_event_that_grows_severe_is_news_and_only_once(tmp_path):
    store, severe = ResultsStore(tmp_path), {"severity": "severe", "severe_from": at(1.1)}
    audit(tmp_path, 0, 24, [event(1), event(2, **severe)])
    assert store.untold() == []
    audit(tmp_path, 0, 24, [event(1, **severe), event(2.001, **severe), event(1, hz=2, **severe)])
    assert store.untold() == [event(1).event_id]
    audit(tmp_path, 0, 24, [event(1.001, **severe)])  # nobody was told, and more data have moved it
    assert event(1.001).event_id in store.untold()
    store.mark_told(store.untold())
    for changes in ({}, severe):
        audit(tmp_path, 0, 24, [event(1.001, **changes)])
    assert store.untold() == []


@pytest.mark.parametrize(
    ("found", "doubt"),
    [
        ({"events": [event(1)]}, ""),
        ({"alarms": [alarm(1)]}, ""),
        ({"watched": False}, "no watch for alarms"),
        ({"shares": {"T1": 1, "T2": 0.6, "T3": 0.6}}, "at most 60% of usable frames"),
        ({"status": "no_data"}, "had no usable data"),
        ({"status": "failed"}, "failed to be audited"),
    ],
)
def test_quiet_needs_no_event_no_alarm_a_watch_and_enough_data(tmp_path, found, doubt):
    audit(tmp_path, 0, 24, **{"shares": SOUND} | found)
    audit(tmp_path, 24, 48, shares=SOUND)
    first, second, beyond = (state_of(tmp_path, *hours) for hours in ((0, 24), (24, 48), (24, 49)))
    assert (first.is_quiet, second.is_quiet, beyond.is_quiet) == (False, True, False)
    assert [doubt in sentence for sentence in first.doubts()] == [True] * bool(doubt)


def test_what_was_still_running_keeps_the_next_day_from_being_quiet(tmp_path):
    audit(tmp_path, 0, 24, [event(23, minutes=60, ongoing=True)], alarms=[alarm(23, hz=3, minutes=60, ongoing=True)])
    audit(tmp_path, 24, 120, shares=SOUND)
    state = state_of(tmp_path, 25, 48)
    assert (state.events, state.alarms, state.unexplained_alarms) == (1, 1, 1)
    mark(tmp_path, event(23).event_id, "false")
    assert state_of(tmp_path, 96, 120).is_quiet


def test_a_day_with_no_watch_has_no_count_of_alarms(tmp_path):
    audit(tmp_path, 0, 30, watched=False)
    audit(tmp_path, 30, 96, alarms=[alarm(80)])
    with open_lake(tmp_path) as lake:
        days = [tuple(row.values()) for row in lake.rows("SELECT unwatched_hours, alarms FROM daily_coverage")]
    assert days == [(24, None), (6, None), (0, 0), (0, 1)]


@pytest.mark.parametrize("table", ["alarms", "loud_hours", "unsound_hours"])
@pytest.mark.parametrize("is_whole_table", [False, True])
def test_what_is_lost_does_not_pass_for_none_and_is_made_again(whole, tmp_path, table, is_whole_table):
    store = shutil.copytree(whole, tmp_path / "results")
    shutil.rmtree(store / table) if is_whole_table else next(store.glob(f"{table}/*.parquet")).unlink()
    with pytest.raises(storage.StorageError, match="fo-pipeline verify"):
        fo.query(f"FROM {table}", store)
    assert {is_mended for is_mended, _ in verify(store)} == {True}
    assert state_of(store, 0, 48).coverage.seconds("failed")
    first_day(store)
    second_day(store)
    ResultsStore(store).compact(keep_hours=0)
    assert contents(store) == contents(whole)
