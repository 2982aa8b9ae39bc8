"""What raises an alarm and what does not, on drawn grids and meters, and what alarms add to the cost of a scan.

python -m studies.alarms [limits] [lasting] [meters] [cost] [--seed N] [--count N]
"""

from __future__ import annotations

import argparse
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import scipy.signal
import xarray as xr

from fits.draws.situations import log_uniform
from fits.draws.varied_grids import varied_grid
from fo_pipeline import scanning
from fo_pipeline.band_rms.alarm import Alarm
from fo_pipeline.band_rms.meter import RmsMeter
from fo_pipeline.band_rms.raising import alarms_in
from fo_pipeline.detect.search import Search
from fo_pipeline.measurements import MemoryMeasurements
from fo_pipeline.recording import frame_times, make_recording
from fo_pipeline.settings import AlarmSettings, Settings
from fo_pipeline.signals.traces import read_terminals
from fo_pipeline.simulate import Forcing, LoadStep, NoiseBurst, Pmus, Scenario, draw_faults, synthetic_grid
from fo_pipeline.spans import Span
from fo_pipeline.times import instant, seconds_between

Rng = np.random.Generator
Shape = Callable[[Rng, np.ndarray, float], np.ndarray]  # of seconds and a frequency

_START = instant("2026-03-01T00:10:00Z")
_RATES = (0.5, 1, 2, 5, 10, 30, 60, 240)
_LIMITS = AlarmSettings()
_VOLTAGE_LIMIT = _LIMITS.voltage_percent / 100


def alarms_of(recording: xr.Dataset, *choices: AlarmSettings) -> list[list[Alarm]]:
    """Under each choice of limits, without the search for events. The recording lies within one hour."""
    data = MemoryMeasurements(recording)
    search = Search(recording.sizes["time"], data.rate, Settings())
    meters = [RmsMeter(data.rate, data.start, data.end, limits) for limits in choices]
    for terminal in read_terminals(data, data.start, data.end):
        spectra = search.add(terminal)
        for meter in meters:
            meter.add(terminal, spectra)
    return [alarms_in(meter.stretches(), Span(data.start, data.end), data) for meter in meters]


def grid_cases(seed: int, rng: Rng) -> Iterator[tuple[str, xr.Dataset]]:
    grid = varied_grid(seed)
    pmus = Pmus(sites=rng.permutation(grid.buses)[:8].tolist(), rate=10)
    calm, load = Scenario(grid, 300, pmus=pmus, start=_START, seed=seed), str(rng.choice(grid.sources("load")))
    ambient = replace(calm, duration_s=1800, faults=draw_faults(grid.buses, 1800, seed=seed)).recording()
    yield "30 minutes of ambient data", ambient
    # Loads wander independently, so the ties of a grid with 16 times the load swing 4 times as far.
    yield "the same, with 4 times the flows", ambient.assign(im=ambient["im"].copy(data=4 * ambient["im"].values))
    step, flicker = LoadStep(load, 90, log_uniform(rng, 100, 600)), NoiseBurst(load, 60, 180, 100)
    yield "a load step of 100 to 600 MW", replace(calm, disturbances=[step]).recording()
    yield "a load that flickers by 100 MW", replace(calm, disturbances=[flicker]).recording()
    source = str(rng.choice(grid.generators))
    forcing = Forcing("governor", source, log_uniform(rng, 0.2, 2), 60, 180, swing_mva=50, square=rng.random() < 0.3)
    yield "a forced swing of 50 MVA", replace(calm, disturbances=[forcing], pmus=Pmus(rate=10)).recording()


def limits(seed: int, count: int) -> None:
    """On grids, with every limit scaled."""
    factors, tally = (0.25, 0.5, 1, 2), defaultdict(list)
    sizes = _LIMITS.model_dump(exclude={"lasting_s"})
    choices = [AlarmSettings(**{name: factor * size for name, size in sizes.items()}) for factor in factors]
    for number in range(count // 10):
        for name, recording in grid_cases(1000 * seed + number, np.random.default_rng([seed, number])):
            tally[name].append([len(found) for found in alarms_of(recording, *choices)])
    print(f"Of {count // 10} grids, those with an alarm (with several), at {factors} times the limits")
    for name, counts in tally.items():
        print(f"  {name:34}", *(f"{np.sum(one > 0):3} ({np.sum(one > 1)})" for one in np.transpose(counts)))


def tone(rng: Rng, seconds: np.ndarray, hz: float) -> np.ndarray:
    """Its frequency drifts by up to a fifth."""
    return np.sin(2 * np.pi * hz * seconds * (1 + rng.uniform(-0.1, 0.1) * seconds / seconds[-1]))


def switching_load(rng: Rng, seconds: np.ndarray, hz: float) -> np.ndarray:
    """With the harmonics that the frame rate carries."""
    orders = np.arange(1, min(12, 0.45 / (seconds[1] * hz)))
    return np.sinc(orders * rng.uniform(0.1, 0.5)) @ np.cos(2 * np.pi * hz * np.outer(orders, seconds))


def rung_mode(rng: Rng, seconds: np.ndarray, hz: float) -> np.ndarray:
    """Damped by 1 to 8%."""
    pole = np.exp(2 * np.pi * hz * (1j - rng.uniform(0.01, 0.08)) * seconds[1])
    return scipy.signal.lfilter([1], [1, -pole], rng.standard_normal(seconds.size)).real


def one_meter(rng: Rng, rate: float, swing: np.ndarray) -> xr.Dataset:
    """A voltage with noise that is white, and wanders."""
    white, wander = rng.standard_normal((2, swing.size))
    noise = log_uniform(rng, 3e-5, 3e-4) * (white + np.cumsum(wander) / np.sqrt(rate))
    times = frame_times(_START, rate, 0, swing.size)
    return make_recording({"vm": ((1 + swing + noise)[None], "pu")}, time=times, terminal=["Meter"])


def lasting_swing(rng: Rng, shape: Shape) -> tuple[xr.Dataset, float]:
    """From 100 s on, for a minute and 30 cycles or up to twice that, at 1.5 to 10 times the limit."""
    rate = float(rng.choice(_RATES))
    hz = log_uniform(rng, 0.04, min(0.4 * rate, 40))
    length_s = max(60, 30 / hz) * rng.uniform(1, 2)
    swing = shape(rng, np.arange(round(length_s * rate)) / rate, hz)
    swing *= log_uniform(rng, 1.5, 10) * _VOLTAGE_LIMIT / swing.std()
    return one_meter(rng, rate, np.pad(swing, round(100 * rate))), length_s


def passing_cases(rng: Rng) -> Iterator[tuple[str, xr.Dataset]]:
    """Each is 3 to 50 times the limit at its start."""
    rate, size = float(rng.choice(_RATES[:-1])), log_uniform(rng, 3, 50) * _VOLTAGE_LIMIT
    seconds = np.arange(round(400 * rate)) / rate - rng.uniform(0, 200)
    after, hz = seconds > 0, log_uniform(rng, 0.2, max(0.2, min(2, 0.4 * rate)))
    yield "a step", one_meter(rng, rate, size * after)
    dips = sum((seconds > at) & (seconds < at + rng.uniform(0.1, 2)) for at in (0, rng.uniform(1, 30)))
    yield "a fault, and a reclosure onto it", one_meter(rng, rate, size * (0.2 * after - dips))
    for low, high in (2, 10), (10, 15), (15, 25):
        decay = np.exp(-np.abs(seconds) / rng.uniform(low, high)) * after
        ringdown = size * decay * np.sin(2 * np.pi * hz * seconds)
        yield f"a ringdown of {low} to {high} s", one_meter(rng, rate, ringdown)


def lasting(seed: int, count: int) -> None:
    """On one meter, with each lasting time."""
    times_s, tally = (20, 30, 40, 60), defaultdict(list)
    choices = [AlarmSettings(lasting_s=time_s) for time_s in times_s]
    for number in range(count):
        rng = np.random.default_rng([seed, number])
        for shape in tone, switching_load, rung_mode:
            recording, length_s = lasting_swing(rng, shape)
            covered = [covered_s(found, 100, 100 + length_s) for found in alarms_of(recording, *choices)]
            tally[f"{shape.__name__.replace('_', ' ')}, for half of its time"].append(np.array(covered) >= length_s / 2)
        for name, recording in passing_cases(rng):
            tally[name].append(np.array([bool(found) for found in alarms_of(recording, *choices)]))
    print(f"Of {count} cases, those with an alarm, at lasting times of {times_s} s")
    for name, raised in tally.items():
        print(f"  {name:40}", *(f"{total:4}" for total in np.sum(raised, axis=0)))


def covered_s(found: list[Alarm], start_s: float, end_s: float) -> float:
    spans = ([seconds_between(_START, instant(moment)) for moment in (one.start, one.end)] for one in found)
    return sum(max(0, min(last, end_s) - max(first, start_s)) for first, last in spans)


def errors_of_bad_meters(rng: Rng, count: int) -> Iterator[tuple[str, np.ndarray]]:
    white, is_sighting = rng.standard_normal(count), rng.random(count) < log_uniform(rng, 3 / count, 0.2)
    yield "white noise", white
    yield "noise through the PMU's filter", scipy.signal.lfilter(*scipy.signal.butter(4, rng.uniform(0.2, 0.6)), white)
    yield "noise of a differenced angle", np.gradient(white)
    yield "a random walk", np.cumsum(white)
    yield "jumps between two levels", np.cumsum(is_sighting) % 2.0
    yield "spikes", white * is_sighting


def meters(seed: int, count: int) -> None:
    """Ten minutes of a bad meter, whose error is 1 to 20 times the limit."""
    tally = defaultdict(list)
    for number in range(count):
        rng = np.random.default_rng([seed, number])
        rate, size = float(rng.choice(_RATES[:-1])), log_uniform(rng, 1, 20) * _VOLTAGE_LIMIT
        for name, error in errors_of_bad_meters(rng, round(600 * rate)):
            (found,) = alarms_of(one_meter(rng, rate, size * error / max(error.std(), 1e-9)), _LIMITS)
            tally[name].append((bool(found) and rate >= 10, rate >= 10, bool(found) and rate < 10, rate < 10))
    print("Bad meters with an alarm, at 10 frames a second or more, and at fewer")
    for name, raised in tally.items():
        print("  {:34} {} of {}, {} of {}".format(name, *np.sum(raised, axis=0)))


def cost(seed: int, count: int) -> None:
    """The processor time of an hour's scan, and the part of it that goes to alarms."""
    grid, spent_s, add = synthetic_grid(seed), [0.0], RmsMeter.add

    def timed_add(*arguments: object) -> None:
        started = time.process_time()
        add(*arguments)  # type: ignore[arg-type]
        spent_s[0] += time.process_time() - started

    forcing = Forcing("governor", grid.generators[0], 0.7, 0, 3600, swing_mva=100)
    for name, disturbances in (
        ("calm", []),
        ("a load step", [LoadStep(grid.sources("load")[0], 900)]),
        ("100 MVA", [forcing]),
    ):
        data = MemoryMeasurements(Scenario(grid, 3600, disturbances, pmus=Pmus(max_terminals=40)).recording())
        with patch.object(RmsMeter, "add", timed_add):
            for _ in range(2):  # the first compiles
                spent_s[0], started = 0.0, time.process_time()
                loud = scanning.scan(data, data.start, data.end, Settings()).loud
        print(f"  {name:12} {spent_s[0] / (time.process_time() - started):.1%} of the scan, {loud.nbytes} bytes kept")


def main() -> None:
    parts = {part.__name__: part for part in (limits, lasting, meters, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--count", type=int, default=150, help="cases of each kind, and ten times the grids")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    for name in arguments.parts or parts:
        parts[name](arguments.seed, arguments.count)


if __name__ == "__main__":
    main()
