"""Whether a night's audit slows down as an oscillation that never stops grows older.

The archive is tiny, so that the scan of the night's own data hides as little as it can of the rest.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr

from benchmarks.speed.inputs import Archives, seconds
from benchmarks.speed.rows import Row, at_most
from fo_pipeline.archive import write_recording
from fo_pipeline.pipeline.audit import run
from fo_pipeline.pipeline.on_dask.local_cluster import local_cluster
from fo_pipeline.pipeline.on_prefect.prefect_api import prefect_api
from fo_pipeline.pipeline.plan import Plan, Request
from fo_pipeline.recording import frame_times, make_recording
from fo_pipeline.results import event_records
from fo_pipeline.times import instant

_START = instant("2026-03-01")
_RATE, _HZ, _DEGREES = 2, 0.4, 0.4
_YOUNG_DAYS = 3
_SAMPLES = 2


def night_by_age(archives: Archives) -> Iterator[Row]:
    archive, results, days = str(archives.folder / "long.zarr"), str(archives.folder / "long"), archives.size.event_days
    taken_s = []
    with prefect_api(), local_cluster(1) as cluster:
        request = Request(archive=archive, results=results, scheduler=cluster.scheduler_address)
        for day in range(days):
            write_recording(archive, _day(day))
            # The first night of each run of them also audits all the days before it.
            if _YOUNG_DAYS - 1 <= day < _YOUNG_DAYS + _SAMPLES or day >= days - _SAMPLES - 1:
                taken_s.append(seconds(lambda: run(Plan.for_run(request))))
    (event,) = event_records(results)
    assert event["ongoing"]
    young_s, old_s = min(taken_s[1 : 1 + _SAMPLES]), min(taken_s[-_SAMPLES:])
    yield at_most(f"A night's audit of an event {days} days old, over {_YOUNG_DAYS + 1}", old_s, young_s, 1.5)


def _day(number: int) -> xr.Dataset:
    frames = np.arange(number * 86_400 * _RATE, (number + 1) * 86_400 * _RATE)
    angle = np.outer([1, 0.4], _DEGREES * np.sin(2 * np.pi * _HZ / _RATE * frames))
    angle += np.random.default_rng(number).normal(0, 0.01, angle.shape)
    time = frame_times(_START, _RATE, int(frames[0]), frames.size)
    return make_recording({"va": (angle.astype(np.float32), "degree")}, time=time, terminal=["A", "B"])
