"""Whether the results stay quick after years of nightly commits, and how long a report of them all takes.

The demo's events, with their evidence and exhibits, are repeated night after night. The nights follow at once, so after
each the logs are made a day older: Delta Lake clears away entries after 30 days. It clears away no old Parquet file
here, as it would after a real week.
"""

from __future__ import annotations

import os
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.speed.inputs import Archives, seconds
from benchmarks.speed.rows import Row, at_most, ratio
from fo_pipeline.analysis import analyze
from fo_pipeline.detect import SIGHTING
from fo_pipeline.events import Event
from fo_pipeline.report import write_report
from fo_pipeline.results import RangeRecord, ResultsStore, event_records
from fo_pipeline.scanning import Scan
from fo_pipeline.settings import Settings
from fo_pipeline.simulate.demo import demo_scenario
from fo_pipeline.times import instant

DAY = timedelta(days=1)
EVENTS_A_NIGHT = 10
COMPACT_AT_FILES = 30
SAMPLES = 15
WHOLE_DAY = Scan(np.zeros(0, SIGHTING), 2_592_000, {f"PMU {number}": 2_592_000 - number for number in range(100)})


def after_many_nights(archives: Archives) -> Iterator[Row]:
    scenario, nights = demo_scenario(), archives.size.nights
    settings = Settings(sites=dict(scenario.grid.places))
    found = analyze(scenario.recording(), settings=settings)
    first_day = found[0].start.replace(hour=0, minute=0, second=0, microsecond=0)
    store, commits, reads = ResultsStore(archives.folder / "nights"), [], []
    for night in range(nights):
        day = first_day + night * DAY
        commits.append(seconds(commit_night, store, day, found, settings))
        store.compact(min_files=COMPACT_AT_FILES)
        _age_the_logs(Path(store.url))
        if not SAMPLES <= night < nights - SAMPLES:
            reads.append(seconds(partial(event_records, store.url, start=day)))
    yield at_most(f"A night's commit after {nights:,} nights, over the first", *_late_and_early(commits), 1.5)
    yield ratio("Reading a night's events, likewise", *_late_and_early(reads))
    report, events = archives.folder / "report", nights * EVENTS_A_NIGHT
    taken_s, pages = (
        seconds(write_report, store.url, report),
        sum(path.stat().st_size for path in report.glob("events/*")),
    )
    sizes = f"{pages / events / 1e3:.0f} kB a page; overview {(report / 'index.html').stat().st_size / 1e6:.1f} MB"
    yield Row(f"A report of {events:,} events", f"{taken_s:.0f} s; {sizes}")


def commit_night(store: ResultsStore, day: datetime, found: Sequence[Event], settings: Settings) -> None:
    events = []
    for number in range(EVENTS_A_NIGHT):
        model, start = found[number % len(found)], day + DAY * number / EVENTS_A_NIGHT
        events.append(
            replace(model, event_id=f"{start:%Y%m%dT%H%M%S}", start=start, end=start + (model.end - model.start))
        )
    first, last = instant(day), instant(day + DAY)
    record = RangeRecord(start=first, end=last, status="audited", read_start=first, read_end=last, revision="")
    store.replace([record], events, {(first, last): WHOLE_DAY}, settings=settings, archive="archive.zarr")


def _age_the_logs(results: Path) -> None:
    for entry in results.glob("*/_delta_log/*"):
        os.utime(entry, (entry.stat().st_mtime - DAY.total_seconds(),) * 2)


def _late_and_early(times: Sequence[float]) -> tuple[float, float]:
    return statistics.median(times[-SAMPLES:]), statistics.median(times[:SAMPLES])
