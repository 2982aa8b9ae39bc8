"""What a report says of alarms, loud channels, unsound circuits and long events, and when it says "Quiet"."""

import shlex
from pathlib import Path

import pytest
from playwright.sync_api import expect

from fo_pipeline.report import write_report
from fo_pipeline.report.digest import digest
from fo_pipeline.results.reviews import mark
from fo_pipeline.spans import Span
from tests.support import month
from tests.support.results import HOSTILE, alarm, at, audit, block, event


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    return month.write_bad_night(tmp_path_factory.mktemp("night") / "a'b; c")


def test_a_bad_night_shows_all_that_happened_in_it(page, night, tmp_path):
    page.goto(Path(write_report(night, tmp_path, at(24), at(48))).as_uri())
    expect(page.locator("#headline .lead")).to_have_text(
        "2 unexplained alarms and 3 events in 24.0 h of audited data; 2 severe"
    )
    largest, other = page.locator("#alarms li").all()
    for words in ("4.4 % RMS at 8.5 Hz", "above 5 Hz", "2026-03-02 16:00:00, for 6.0 min", "Quarry (voltage, 4.4 %)"):
        expect(largest).to_contain_text(words)
    expect(other).to_contain_text(HOSTILE[0])
    command = shlex.split(largest.locator("pre").inner_text())
    assert command[1:5] == ["window", month.LARGEST_ALARM.alarm_id, "--results", str(night)]
    expect(page.locator("#timeline .mark.alarm[d]:not(.icon *)")).to_have_count(2)
    expect(page.locator("#grew-severe li")).to_contain_text([") grew severe at 2026-03-02 09:00:00"])
    expect(page.locator("#severe li")).to_contain_text(["Alder"])
    expect(page.locator("#running-on li")).to_contain_text(["began 2026-03-01 03:00:00"])
    expect(page.locator("#loud tbody tr")).to_contain_text(["19 MW"])
    spells = page.locator("#unsound tbody tr")
    expect(spells).to_contain_text(["voltage and current swapped", "out of service2026-03-02 02:00:00"])
    assert (tmp_path / "events" / f"{month.RUNNING_ON.event_id}.html").exists()


def test_the_digest_of_a_bad_night_has_a_line_for_each_thing(night):
    lines = digest(str(night), [Span(*block(24, 48))], Span(*block(0, 48)))
    expected = [
        f"Unexplained alarm {month.LARGEST_ALARM.alarm_id}: 4.4 % RMS at 8.5 Hz",
        HOSTILE[0],
        "Always loud: Cedar line",
        "Birch line at Birch: out of service from 2026-03-02 02:00:00 to 2026-03-02 04:00:00 UTC",
        "voltage and current swapped",
        "24.0 h was audited with no watch for alarms; `audit --redo`",
    ]
    assert [words for words, line in zip(expected, lines, strict=True) if words not in line] == []


@pytest.mark.parametrize(
    ("before", "during", "state", "words"),
    [
        ({}, {}, "quiet", "and no alarm"),
        ({}, {"alarms": [alarm(30)]}, "alarms", "1 unexplained alarm in 24.0 h"),
        ({"alarms": [alarm(23, ongoing=True)]}, {}, "alarms", "still running after 10.0 min"),
        ({"events": [event(1, ongoing=True, severity="minor")]}, {}, "events", 'id="running-on"'),
        ({}, {"watched": False}, "partial", "no watch for alarms; <code>audit --redo</code>"),
        ({}, {"shares": {"T1": 0.2, "T2": 0.3}}, "partial", "at most 25% of usable frames"),
    ],
)
def test_quiet_needs_no_event_no_alarm_a_watch_and_data(tmp_path, before, during, state, words):
    audit(tmp_path / "results", 0, 24, **before)
    audit(tmp_path / "results", 24, 48, **{"shares": {"T1": 1}} | during)
    text = Path(write_report(tmp_path / "results", tmp_path / "report", at(24), at(48))).read_text()
    assert f'class="banner {state}"' in text
    assert words in text
    assert ("Quiet" in text) == (state == "quiet")
    assert ("no unexplained alarm" in text) == (state == "quiet")


def test_an_alarm_outlives_the_false_mark_on_its_event_and_an_old_event_hides_no_outage(tmp_path):
    audit(results := tmp_path / "results", 0, 24, [event(1), event(20, hz=2, ongoing=True)], alarms=[alarm(1)])
    mark(results, event(1).event_id, "false")
    for hours, words in (((0, 10), "1 alarm in 10.0 h"), ((24, 48), "Not audited"), ((24,), "Not audited")):
        assert f'"lead">{words}' in Path(write_report(results, tmp_path / "report", *map(at, hours))).read_text()
