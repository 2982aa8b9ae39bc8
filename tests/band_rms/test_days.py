"""Alarms over days: channels that are always loud, and answers that do not depend on how a run is cut."""

import numpy as np
import pytest

from fo_pipeline import scanning
from fo_pipeline.band_rms.raising import LOOKAHEAD, LOOKBACK, alarms_in, view_needed
from fo_pipeline.band_rms.stretches import HOUR_NS, LOUD
from fo_pipeline.band_rms.usual import loud_channels
from fo_pipeline.measurements import MemoryMeasurements
from fo_pipeline.settings import Settings
from fo_pipeline.spans import DAY, Span
from fo_pipeline.times import duration, nanoseconds
from tests.support.tones import START, mode, recording_of, seconds_of, span_of

HOUR = duration(3600)


def hours(first, last):
    return Span(START + duration(3600 * first), START + duration(3600 * last))


def hours_of(alarm):
    return tuple(seconds / 3600 for seconds in span_of(alarm))


@pytest.fixture(scope="module")
def furnace():
    """T0 hovers just over its limit, and flares after 18.5 hours. T2 has a swing of its own after 5 hours."""
    seconds = seconds_of(20 * 3600, rate=1)
    always = mode(seconds, 0.2, 0.05, 0.003) * np.where(np.abs(seconds - 18.55 * 3600) < 180, 6, 1)
    other = mode(seconds, 0.35, 0.03, 0.005, seed=1) * (np.abs(seconds - 5.1 * 3600) < 360)
    data = MemoryMeasurements(recording_of(seconds, always, 0 * other, other).drop_vars("va").isel(terminal=[0, 2]))
    return data, scanning.scan(data, data.start, data.end, Settings()).loud


def test_a_channel_that_stays_loud_is_one_alarm_then_one_line_and_hides_no_news(furnace):
    data, loud = furnace
    long, other, flare = alarms_in(loud, hours(0, 20), data)
    assert (hours_of(long), long.standing, long.ongoing) == (pytest.approx((0, 16), abs=0.02), True, False)
    assert (hours_of(other), other.sites[0].site) == (pytest.approx((5, 5.2), abs=0.02), "T2")
    start, end = hours_of(flare)
    assert (start, flare.standing) == (pytest.approx(18.5, abs=0.02), False)
    assert 18.59 < end < 18.72  # the lowest band sees it too, and takes minutes to calm
    assert loud_channels(loud, hours(0, 16), data) == []
    (line,) = loud_channels(loud, hours(16, 18), data)
    assert (line.terminal, line.variable, line.band, line.unit) == ("T0", "vm", "0.15-1 Hz", "%")
    assert 0.3 < line.usual < 0.6
    assert 0.3 < line.peak < 0.6


def test_scans_of_neighbouring_ranges_add_up(furnace):
    data, loud = furnace
    parts = [scanning.scan(data, *hours(*span).bounds, Settings()).loud for span in ((4, 5.05), (5.05, 6))]
    whole = loud[
        (loud["start_ns"] >= nanoseconds(START + 4 * HOUR)) & (loud["start_ns"] < nanoseconds(START + 6 * HOUR))
    ]
    assert np.array_equal(np.sort(np.concatenate(parts)), np.sort(whole))


@pytest.fixture(scope="module")
def labels():
    return MemoryMeasurements(recording_of(seconds_of(2, rate=1), terminals=8, start=START + 10 * DAY))


def stretches(terminal, first_hour, last_hour, hz, peak):
    """As scans would keep a steady swing."""
    thresholds = [one for one in (0.7, 1, 2, 4, 8) if one <= peak]
    return [
        (nanoseconds(start), nanoseconds(end), terminal, 0, 1, 0, 0.2, threshold, peak, nanoseconds(start), 1, hz, 1)
        for start, end in (piece.bounds for piece in hours(first_hour, last_hour).cut(HOUR))
        for threshold in thresholds
    ]


def answers_of(part, loud, labels):
    """As the pipeline gets them, from no more arrays than are asked for."""
    view = part
    while True:
        seen = loud[(loud["start_ns"] >= nanoseconds(view.start)) & (loud["start_ns"] < nanoseconds(view.end))]
        needed = view_needed(seen, part)
        if view.start <= needed.start and needed.end <= view.end:
            return alarms_in(seen, part, labels), loud_channels(seen, part, labels), view
        view = Span(min(view.start, needed.start), max(view.end, needed.end))


@pytest.mark.parametrize("seed", range(6))
def test_each_part_gets_the_answers_of_the_whole_from_a_bounded_view(labels, seed):
    rng, rows = np.random.default_rng(seed), []
    for terminal in range(8):
        at, pace = 0.0, rng.choice([0.3, 3, 20])
        while (at := at + pace * rng.exponential(rng.choice([0.05, 3]))) < 140:
            swing = rng.choice([0.2, 0.24, 0.3, 0.6]), rng.uniform(0.7, 3) ** 2 + 0.3
            rows += stretches(terminal, at, at := at + 0.02 + pace * rng.exponential(), *swing)
    loud = rng.permutation(np.array(rows, LOUD))
    parts, found = hours(0, 144).cut(int(rng.choice([7, 24])) * HOUR), []
    for part in parts:
        alarms, lines, view = answers_of(part, loud, labels)
        assert part.start - LOOKBACK <= view.start
        assert view.end <= part.end + LOOKAHEAD
        assert lines == loud_channels(loud, part, labels)
        found += alarms
    assert found == alarms_in(loud, hours(0, 144), labels)
    assert len({alarm.alarm_id for alarm in found}) == len(found) > 1


def test_a_swing_that_never_ends_and_never_becomes_usual_is_an_alarm_for_each_day(labels):
    moving = [row for turn in range(20) for row in stretches(turn % 4, 3 + 6 * turn, 9 + 6 * turn, 0.3, 2)]
    alarms = alarms_in(np.array(moving, LOUD), hours(0, 144), labels)
    assert [hours_of(alarm) for alarm in alarms] == [(3, 48), (48, 72), (72, 96), (96, 120), (120, 123)]
    assert [answers_of(day, np.array(moving, LOUD), labels)[0] for day in hours(48, 96).cut(DAY)] == [
        alarms[1:2],
        alarms[2:3],
    ]


def test_an_alarm_keeps_its_id_as_data_arrive(labels):
    loud = np.array(stretches(0, 1.5, 4, 0.3, 1.2) + stretches(1, 2.2, 6, 0.33, 5), LOUD)
    (early,) = alarms_in(loud[loud["start_ns"] < nanoseconds(START) + 2 * HOUR_NS], hours(0, 24), labels)
    (late,) = alarms_in(loud, hours(0, 24), labels)
    assert early.alarm_id == late.alarm_id == "20260301T013000Z-alarm"
    assert (hours_of(late), late.times_limit, late.sites[0].site) == ((1.5, 6), 5, "T1")


def test_a_calm_part_needs_only_minutes_beside_it():
    assert view_needed(np.empty(0, LOUD), hours(0, 24)) == hours(0, 24).padded(duration(300))
