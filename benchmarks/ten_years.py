"""What a night and a day's query cost after ten years of results, over what they did in the first week.

    python -m benchmarks.ten_years [--nights N]

The times are those of the processor, as the median of five nights. It needs about five minutes and 5 GB of temporary
disk, which it frees.
"""

from __future__ import annotations

import argparse
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.speed.history import DAY, FIRST_DAY, History
from benchmarks.speed.rows import Row, at_most, ratio
from fo_pipeline.analysis import analyze
from fo_pipeline.pipeline.plan import Plan, Request
from fo_pipeline.report import write_report
from fo_pipeline.results import load_events, query
from fo_pipeline.settings import Settings
from fo_pipeline.simulate.demo import demo_scenario

FIRST_NIGHTS, SAMPLES = 2, 5
_IN_SQL = "A day's answers in SQL"


def steps(history: History, night: int) -> dict[str, Callable[[], object]]:
    start, end, results = FIRST_DAY + night * DAY, FIRST_DAY + (night + 1) * DAY, history.results
    history.ingest(range(night, night + 1))
    return {
        "A night's plan": lambda: Plan.for_run(Request(archive=history.archive, results=results)),
        "Its commit and upkeep": lambda: history.commit(night),
        "Its report": lambda: write_report(results, f"{results}/reports/{night}", start, end),
        "Listing a day's events": lambda: load_events(results, start=start, end=end),
        _IN_SQL: lambda: query("FROM answers WHERE start >= ? AND start < ?", results, parameters=[start, end]),
    }


def compare(old: History, young: History, nights: int, samples: int = SAMPLES) -> Iterator[Row]:
    taken: dict[str, tuple[list[float], list[float]]] = {}
    for sample in range(samples):
        for side, (history, first) in enumerate(((old, nights), (young, FIRST_NIGHTS))):
            for name, step in steps(history, first + sample).items():
                began = time.process_time()
                step()
                taken.setdefault(name, ([], []))[side].append(time.process_time() - began)
    for name, (late, early) in taken.items():
        medians = statistics.median(late), statistics.median(early)
        yield ratio(name, *medians) if name == _IN_SQL else at_most(name, *medians, 1.5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--nights", type=int, default=3650)
    nights, found = parser.parse_args().nights, analyze(demo_scenario().recording())
    with tempfile.TemporaryDirectory() as folder:
        old, young = (History(Path(folder, name), found, Settings()) for name in ("old", "young"))
        old.build(nights, FIRST_NIGHTS)
        young.build(FIRST_NIGHTS, FIRST_NIGHTS)
        print("| Figure | Measured | Target |\n|---|---|---|", *compare(old, young, nights), sep="\n")


if __name__ == "__main__":
    main()
