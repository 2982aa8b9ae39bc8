import csv
import io
import json
from datetime import timedelta

import pytest

import fo_pipeline as fo
from fo_pipeline.events import CoursePoint
from fo_pipeline.report import write_report
from fo_pipeline.results import ResultsStore
from tests.support.command import fo_pipeline
from tests.support.results import at, audit, block, event, mode, outside_rows, scan

COURSE = tuple(CoursePoint(seconds=30.5 * n, frequency_hz=0.7 + n / 100, amplitude=10.0 + n) for n in range(2))
EVENTS = [
    event(1, severity="minor", standing=True, alias_of_hz=23.0),
    event(2, severity="moderate"),
    event(3, severity="severe", course=COURSE, resonant_mode_hz=0.71, resonant_mode_damping=0.025),
]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rated")
    audit(folder, 0, 24, EVENTS, modes=[mode(2)])
    return folder


@pytest.mark.parametrize(
    ("filters", "hours"),
    [
        ({}, [1, 2, 3]),
        ({"min_severity": "minor"}, [1, 2, 3]),
        ({"min_severity": "moderate"}, [2, 3]),
        ({"min_severity": "severe"}, [3]),
        ({"standing": True}, [1]),
        ({"standing": False}, [2, 3]),
    ],
)
def test_events_are_chosen_by_severity_and_standing(store, filters, hours):
    assert fo.load_events(store, **filters)["start"].dt.hour.tolist() == hours


def test_an_unknown_severity_is_refused(store):
    with pytest.raises(fo.InputError, match="minor, moderate, severe"):
        fo.load_events(store, min_severity="high")
    with pytest.raises(fo.InputError, match="minor, moderate or severe"):
        fo.query("FROM events WHERE at_least(severity, 'high')", store)


def test_the_commands_show_and_export_them(store, tmp_path):
    assert "minor, standing" in fo_pipeline("events", "--results", store).stdout
    listed = fo_pipeline("events", "--results", store, "--no-standing", "--min-severity=severe", "--format=csv")
    [row] = csv.DictReader(io.StringIO(listed.stdout))
    assert (row["severity"], row["resonant_mode_hz"]) == ("severe", "0.71")
    fo_pipeline("export", "modes", "--results", store, "--output", tmp_path / "modes.json")
    [row] = json.loads((tmp_path / "modes.json").read_text())
    assert (row["damping_ratio"], row["sites"][1]) == (0.05, {"site": "Birch", "share": 0.5})


def test_the_course_is_a_flat_view(store):
    assert fo.query("FROM course", store).to_dict("records")[1] == {
        "event_id": EVENTS[2].event_id,
        "time": at(3) + timedelta(seconds=30.5),
        "amplitude_unit": "MW",
        **vars(COURSE[1]),
    }


def test_an_events_page_states_them(store, tmp_path):
    write_report(store, tmp_path)
    minor, moderate, severe = (page.read_text() for page in sorted(tmp_path.glob("events/*")))
    assert all(words in minor for words in (">minor<", "Standing line", "alias<dd>of 23"))
    assert all(words in severe for words in (">severe<", "on a mode at 0.71", "damped 2.5%"))
    assert not any(words in moderate for words in ("Standing line", "Resonance<", "an alias"))


def test_modes_are_replaced_with_the_range_that_holds_their_start(tmp_path):
    audit(tmp_path, 0, 4, modes=[mode(hour) for hour in range(4)])
    audit(tmp_path, 0.5, 2.5, modes=[mode(hour, 0.5) for hour in (0, 2, 3)])  # a scan covers whole blocks
    audit(tmp_path, 3, 4, status="failed")
    stored = sorted((row["start"].hour, row["frequency_hz"]) for row in outside_rows(tmp_path, "modes"))
    assert stored == [(0, 0.4), (2, 0.5), (3, 0.4)]


def test_a_kept_scan_keeps_its_modes(tmp_path):
    store, modes = ResultsStore(tmp_path), (mode(0), mode(1, 0.9))
    store.keep_scans({block(0, 2): ("key", scan(2, modes, T1=1))})
    assert store.fetch_scans({block(0, 2): "key"})[block(0, 2)].modes == modes
