"""How often the detector reports an event in simulated ambient data, at several settings of `false_events_per_day`.

    python -m studies.false_events [--hours 300]

Each hour is another random grid and fleet, with load steps, flickering loads and a historian's faults. None of them was
seen by the fit.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.stats import chi2
from threadpoolctl import threadpool_limits

import fo_pipeline as fo
from fits.draws.recordings import draw_ambient
from fo_pipeline.settings import DetectionSettings

RATES = (10, 1, DetectionSettings().false_events_per_day)

_FIRST_SEED = 900_000


def false_events(hour: int) -> list[int]:
    """At each of `RATES`. A stricter setting keeps only lines that a laxer one keeps, so it is tried only after one."""
    recording, counts = draw_ambient(_FIRST_SEED + hour).recording, list[int]()
    for rate in RATES:
        settings = fo.Settings(detection=DetectionSettings(false_events_per_day=rate))
        counts.append(len(fo.analyze(recording, settings=settings)) if all(counts) else 0)
    return counts


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--hours", type=int, default=300)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args(arguments)
    with ProcessPoolExecutor(options.workers, initializer=threadpool_limits, initargs=(1,)) as pool:
        counts = np.sum(list(pool.map(false_events, range(options.hours))), axis=0)
    print(
        f"| Setting | False events in {options.hours} hours | A day | At most, with 95% confidence |\n|---|---|---|---|"
    )
    for rate, count in zip(RATES, counts, strict=True):
        most = chi2.ppf(0.95, 2 * count + 2) / 2
        print(f"| {rate} | {count} | {count * 24 / options.hours:.2g} | {most * 24 / options.hours:.2g} |")


if __name__ == "__main__":
    main()
