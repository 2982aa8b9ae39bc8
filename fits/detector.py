"""Fit the detector's two judges, and the odds that a rate of false events asks for.

    python -m fits.detector [--write]

All that it sees is drawn from fixed seeds. It takes about twenty minutes on two cores.
"""

from __future__ import annotations

import argparse
import json
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from scipy.special import expit
from threadpoolctl import threadpool_limits

from fits.draws.recordings import DrawnRecording, draw_ambient, draw_meters, draw_recording, draw_switching
from fits.draws.truth import source_of
from fits.training import train
from fo_pipeline.detect import judges
from fo_pipeline.detect.causes import causes_of
from fo_pipeline.detect.driven.features import Features, line_features
from fo_pipeline.detect.judges import Judge, Judges
from fo_pipeline.detect.lines import Line, Peaks, driven_lines
from fo_pipeline.detect.search import Search
from fo_pipeline.measurements import MemoryMeasurements
from fo_pipeline.signals.traces import read_terminals

JUDGES_FILE = Path(judges.__file__).with_name("judges.json")
FIRST_SEEDS = {"driven": 100_000, "by_product": 200_000, "ambient": 300_000, "switching": 400_000, "short": 500_000}
# Chosen by their loss on recordings that were held out. Larger networks gained under 2%.
DRIVEN: dict[str, Any] = {"widths": (64, 24, 1), "epochs": 30, "decay": 0.1}
BY_PRODUCT: dict[str, Any] = {"widths": (64, 24, 1), "epochs": 60, "decay": 1.5}

_MOST_LINES = 24  # of one recording, so that the busiest do not make up the fit
_CALIBRATED_A_DAY = 10  # the highest rate that can be set, and so the one that the fewest hours measure

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Example:
    features: Features
    holds: bool
    weight: float = 1.0


def searched(drawn: DrawnRecording) -> tuple[Search, float]:
    measurements = MemoryMeasurements(drawn.recording)
    search = Search(drawn.recording.sizes["time"], measurements.rate, drawn.settings)
    for terminal in read_terminals(measurements, measurements.start, measurements.end):
        search.add(terminal)
    return search, measurements.rate


def line_examples(draw: Callable[[int], DrawnRecording], seed: int) -> list[Example]:
    """Each line as it is first seen, and again with what other traces add."""
    drawn = draw(seed)
    search, rate = searched(drawn)
    peaks, seen = Peaks(search, rate, drawn.settings), []
    examined = ((peak, found) for peak, both in peaks for found in both)
    for peak, found in islice(examined, _MOST_LINES if drawn.recording.sizes["terminal"] > 1 else _MOST_LINES // 3):
        seconds, phase, _ = found.along.course(found.envelope, found.steady.start_s, found.steady.end_s)
        truth = partial(source_of, drawn.planted, seconds, phase, found.envelope.window_s, rate)
        source, in_doubt = truth()
        if source is not None or not (in_doubt or truth(roughly=True)[0] is not None):
            features = line_features(peak, found)
            seen += [(source, features), (source, features | peaks.further(peak, found)[1])]
    count = Counter(source for source, _ in seen)  # many harmonics of one source are not many sources
    return [
        Example(one, source is not None, 1 if source is None else (2 / count[source]) ** 0.5) for source, one in seen
    ]


def pair_examples(driven: Judge, seed: int) -> list[Example]:
    """The comparisons that gathering the causes makes, when each is answered rightly."""
    drawn, examples = draw_recording(seed, sources=(1, 1, 1, 2, 2, 3, 5)[seed % 7]), []
    search, rate = searched(drawn)
    lines = driven_lines(search, rate, driven, -1.0, drawn.settings)[:_MOST_LINES]
    source = {
        one: source_of(drawn.planted, one.seconds, one.phase, one.window_s, rate, roughly=True)[0] for one in lines
    }

    def is_by_product(line: Line, parent: Line, features: Features) -> bool:
        holds = source[line] is None or source[line] == source[parent]
        examples.append(Example(features, holds))
        return holds

    causes_of(lines, search.clearest(10), rate, is_by_product)
    return examples


def ambient_odds(driven: Judge, seed: int) -> list[float]:
    """Of each line in an hour with no oscillation."""
    drawn = draw_ambient(seed)
    return [line.odds for line in driven_lines(*searched(drawn), driven, -6.0, drawn.settings)]


def short_odds(driven: Judge, seed: int) -> list[float]:
    """The highest in a short recording with no oscillation. Most hold something that looks like one."""
    drawn = draw_meters(np.random.default_rng(seed), sources=0, is_brief=seed % 4 > 0, as_allowed=True)
    return [max((line.odds for line in driven_lines(*searched(drawn), driven, -1.0, drawn.settings)), default=-np.inf)]


def fit_judge(examples: Sequence[Example], widths: Sequence[int], epochs: int, decay: float) -> Judge:
    names = list(dict.fromkeys(name for one in examples for name in one.features))
    low, high = np.quantile(
        [[one.features.get(name, 0.0) for name in names] for one in examples], [0.001, 0.999], axis=0
    )
    ranges = {name: [round(a, 3), round(max(b, a + 0.1), 3)] for name, a, b in zip(names, low, high, strict=True)}
    inputs = np.array([Judge(ranges, []).inputs(one.features) for one in examples])
    holds, weight = np.array([[one.holds, one.weight] for one in examples]).T[..., None]
    layers = train(
        inputs, widths, lambda odds, batch: (expit(odds) - holds[batch]) * weight[batch], epochs=epochs, decay=decay
    )
    return Judge(ranges, layers)


def calibrated(odds: Iterable[float], hours: int, short: Sequence[float]) -> tuple[float, float, float]:
    """The odds that ambient noise reaches once a day, and a short recording once; and the scale of their tail.

    The tail is taken to be exponential. It is anchored at ten a day, and at one short recording in a hundred.
    """
    count = round(_CALIBRATED_A_DAY * hours / 24)
    *above, level = sorted(odds, reverse=True)[: count + 1]
    tail = float(np.mean(above) - level)
    a_recording = sorted(short)[int(0.99 * len(short))] + tail * math.log(0.01)
    return round(level + tail * math.log(len(above) * 24 / hours), 2), round(a_recording, 2), round(tail, 2)


def write(fitted: Judges) -> None:
    """A line for each row of weights."""

    def plain(one: Judge | np.ndarray) -> object:
        return vars(one) if isinstance(one, Judge) else one.astype(float).round(3).tolist()

    JUDGES_FILE.write_text(json.dumps(vars(fitted), default=plain, separators=(",", ":")).replace("],", "],\n") + "\n")


def collect(of_seed: Callable[[int], list[Result]], stage: str, count: int, workers: int) -> list[Result]:
    seeds = range(FIRST_SEEDS[stage], FIRST_SEEDS[stage] + count)
    with ProcessPoolExecutor(workers, initializer=threadpool_limits, initargs=(1,)) as pool:
        return [one for some in pool.map(of_seed, seeds, chunksize=8) for one in some]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "--recordings", type=int, default=12_000, help="for the first judge; the second gets a sixth as many"
    )
    parser.add_argument("--hours", type=int, default=200, help="of ambient data, for the threshold")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--write", action="store_true", help="replace the judges that ship")
    options = parser.parse_args(arguments)
    lines = collect(partial(line_examples, draw_recording), "driven", options.recordings, options.workers)
    lines += collect(partial(line_examples, draw_switching), "switching", options.recordings // 12, options.workers)
    driven = fit_judge(lines, **DRIVEN)
    pairs = collect(partial(pair_examples, driven), "by_product", options.recordings // 6, options.workers)
    odds = collect(partial(ambient_odds, driven), "ambient", options.hours, options.workers)
    short = collect(partial(short_odds, driven), "short", options.recordings // 6, options.workers)
    fitted = Judges(driven, fit_judge(pairs, **BY_PRODUCT), *calibrated(odds, options.hours, short))
    if options.write:
        write(fitted)
    print(f"{len(lines) // 2} lines and {len(pairs)} pairs.")
    print(f"Ambient noise reaches log odds of {fitted.odds_for_one_a_day} once a day, with a tail of {fitted.tail}.")


if __name__ == "__main__":
    main()
