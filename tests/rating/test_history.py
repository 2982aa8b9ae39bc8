"""The days of an event after its first."""

import functools

import numpy as np

import fo_pipeline as fo
from fo_pipeline import scanning
from fo_pipeline.measurements import MemoryMeasurements
from fo_pipeline.rating.history import EventHistory, with_day
from fo_pipeline.simulate import Forcing, Pmus, Scenario, synthetic_grid
from fo_pipeline.spans import DAY
from tests.support.tones import START

GRID = synthetic_grid(seed=0, machines=6)
FIRST, OTHER = GRID.generators[0], GRID.generators[3]


@functools.cache
def day_of(site, number):
    forcing = Forcing("governor", site, 0.87, 60, 900)
    return Scenario(GRID, 600, [forcing], pmus=Pmus(rate=10), start=START + number * DAY).recording()


def after(history, site, number):
    data = MemoryMeasurements(day_of(site, number))
    return with_day(data, history, scanning.scan(data, data.start, data.end, fo.Settings()).sightings, fo.Settings())


def test_a_further_source_stays_once_two_days_running_have_shown_it():
    (event,) = fo.analyze(day_of(FIRST, 0))
    once = after(EventHistory.of(event), OTHER, 1)
    assert [source.site for source in once.changes()["further_sources"]] == [OTHER]
    assert after(once, FIRST, 2).changes()["further_sources"] == ()
    twice = after(after(once, OTHER, 2), FIRST, 3).changes()
    assert twice["further_sources"] == once.changes()["further_sources"]
    assert twice["summary"] == once.changes()["summary"] != event.summary

    seconds = [point.seconds for point in twice["course"]]
    assert np.allclose(np.diff(seconds), seconds[1] - seconds[0])
    assert sum(point.amplitude > 0 for point in twice["course"]) in range(4, 9)  # the rest is pauses
