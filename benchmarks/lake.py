"""Whether the results stay quick after years of nightly commits, and how long a report of 10,000 events takes.

    python -m benchmarks.lake [--quick]

The demo's events, with their evidence and exhibits, are repeated night after night. It needs about 3 GB of temporary
disk, which it frees.
"""

from __future__ import annotations

import argparse
import statistics
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from fo_pipeline.analysis import analyze
from fo_pipeline.detect.findings import HIT, Scan
from fo_pipeline.events import Event
from fo_pipeline.report import write_report
from fo_pipeline.results import RangeRecord, ResultsStore, event_records
from fo_pipeline.settings import Settings
from fo_pipeline.simulate.demo import demo_scenario
from fo_pipeline.times import instant

DAY = timedelta(days=1)
EVENTS_A_NIGHT = 10
COMPACT_AT_FILES = 30
SAMPLES = 15
WHOLE_DAY = Scan(np.zeros(0, HIT), 2_592_000, {f"PMU {number}": 2_592_000 - number for number in range(100)})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="50 nights instead of 1,000")
    nights = 50 if parser.parse_args().quick else 1000

    scenario = demo_scenario()
    settings = Settings(sites=dict(scenario.grid.places))
    found = analyze(scenario.recording(), settings=settings)
    first_day = found[0].start.replace(hour=0, minute=0, second=0, microsecond=0)
    with tempfile.TemporaryDirectory() as folder:
        store = ResultsStore(Path(folder, "results"))
        commits, reads = [], []
        for night in range(nights):
            day = first_day + night * DAY
            commits.append(seconds(partial(commit_night, store, day, found, settings)))
            store.compact(min_files=COMPACT_AT_FILES)
            if not SAMPLES <= night < nights - SAMPLES:
                reads.append(seconds(partial(event_records, store.url, start=day)))
        compare("Commit one night", commits, nights)
        compare("Read one night", reads, nights)
        time_report(store, Path(folder, "report"), nights * EVENTS_A_NIGHT)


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


def compare(what: str, times: Sequence[float], nights: int) -> None:
    early, late = statistics.median(times[:SAMPLES]), statistics.median(times[-SAMPLES:])
    print(f"{what}: {early:.2f} s at first, {late:.2f} s after {nights:,} nights ({late / early:.1f}x)")


def time_report(store: ResultsStore, folder: Path, events: int) -> None:
    taken = seconds(partial(write_report, store.url, folder))
    pages = sum(path.stat().st_size for path in folder.glob("events/*"))
    print(f"Report of {events:,} events: {taken:.0f} s, or {1000 * taken / events:.1f} ms an event")
    print(f"An event's page: {pages / events / 1e3:.0f} kB")
    print(f"The overview: {(folder / 'index.html').stat().st_size / 1e6:.1f} MB")


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


if __name__ == "__main__":
    main()
