"""How often screening misses a dead or swapped circuit, and how often it drops a sound terminal.

    python -m studies.circuits [--count N] [--seed N]

Each draw is a few minutes of a random grid, at 10 to 60 frames a second, with PMUs from a third to three times as noisy
as a good one. Half have an oscillation, of up to 600 MVA, and half lose 6% of their frames.
"""

from __future__ import annotations

import argparse
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from fits.draws.situations import log_uniform
from fo_pipeline.quality.screen import raw_terminals
from fo_pipeline.recording import make_recording, rate_of
from fo_pipeline.simulate import Clutter, Forcing, Pmus, Scenario, clutter, synthetic_grid
from fo_pipeline.simulate.phasors import TerminalPhasors, seconds_of

Rng = np.random.Generator

_OF_EACH_KIND = 4
_RIGHT = 0.99  # of a terminal's frames


def draw_recording(rng: Rng) -> xr.Dataset:
    grid = synthetic_grid(seed=int(rng.integers(20)), machines=4)
    forcing = Forcing(
        rng.choice(["exciter", "governor"]),
        rng.choice(grid.generators),
        log_uniform(rng, 0.1, 4),
        rng.uniform(-60, 60),
        900,
        swing_mva=log_uniform(rng, 2, 600),
        square=rng.random() < 0.3,
    )
    pmus = Pmus(
        rate=int(rng.choice([10, 25, 30, 50, 60])),
        noise=log_uniform(rng, 1 / 3, 3),
        levels_kv=(138, 230, 345, 500, 765),
        max_terminals=6,
    )
    forcings = [forcing] if rng.random() < 0.5 else []
    return Scenario(grid, rng.uniform(60, 240), forcings, pmus=pmus, seed=int(rng.integers(2**31))).recording()


def sound_terminals(recording: xr.Dataset, rng: Rng) -> Iterator[tuple[str, xr.Dataset]]:
    """Those that look most like a dead circuit. All but the sockets and meters share a site with a line."""
    line = TerminalPhasors.of(recording, int(rng.integers(recording.sizes["terminal"])))
    volts, amperes = (one / np.median(np.abs(one)) for one in (line.volts, line.amperes))
    leak = rng.uniform(0, 1) * volts + 0.05 * rng.standard_normal(volts.size)
    opened = np.where(seconds_of(recording) < rng.uniform(-60, 60), line.amperes, leak)
    feeder, unit = (
        1e3 * rng.choice(kv) / np.sqrt(3) * volts for kv in ([0.4, 4.16, 11, 12.47, 13.8, 34.5], [13.8, 24])
    )
    terminals = {
        "a generator at 2 to 35 kA": replace(line, volts=unit, amperes=log_uniform(rng, 2e3, 35e3) * amperes),
        "a feeder at 1 A to 3 kA": replace(line, volts=feeder, amperes=log_uniform(rng, 1, 3e3) * amperes),
        "an open feeder, with its bus's voltage": replace(line, volts=feeder, amperes=leak),
        "an open line, with its bus's voltage": replace(line, amperes=opened),
    }
    yield from ((kind, terminal.reported(recording, kind)) for kind, terminal in terminals.items())
    yield "a wall socket", clutter.wall_socket(recording, rng, "socket")[0]
    yield "a meter with a line", clutter.meter_with_a_line(recording, rng, "meter")[0]


def in_per_unit(recording: xr.Dataset, bases_kv: np.ndarray) -> xr.Dataset:
    vm, im = recording["vm"] / bases_kv[:, None], recording["im"] * 3e-5 * bases_kv[:, None]
    return recording.assign(vm=vm.assign_attrs(units="pu"), im=im.assign_attrs(units="pu"))


def without_sites(recording: xr.Dataset) -> xr.Dataset:
    return recording.assign_coords(site=("terminal", recording["terminal"].values))


VIEWS: dict[str, Callable[[xr.Dataset, np.ndarray], xr.Dataset]] = {
    "Currents, sites": lambda recording, _: recording,
    "Currents": lambda recording, _: without_sites(recording),
    "Sites": lambda recording, _: recording[["vm"]],
    "Neither": lambda recording, _: without_sites(recording[["vm"]]),
    "Per unit": in_per_unit,
    "Per unit, no currents": lambda recording, bases_kv: in_per_unit(recording, bases_kv)[["vm"]],
}


def outcomes(rng: Rng) -> Iterator[tuple[str, str, bool]]:
    """A kind of terminal, a view, and whether screening got it wrong."""
    sound = draw_recording(rng)
    seconds, count = seconds_of(sound), sound.sizes["terminal"]
    kinds, parts = ["Dropped: a line in service"] * count, [sound]
    bases_kv, truth = sound["vm"].median("time").values.tolist(), list[Clutter | None]([None] * count)
    for _ in range(_OF_EACH_KIND):
        for kind, terminal in sound_terminals(sound, rng):
            kinds, parts, truth = [*kinds, f"Dropped: {kind}"], [*parts, terminal], [*truth, None]
            bases_kv.append(float(terminal["vm"].median()))
        for make in (clutter.out_of_service, clutter.swapped_phasors):
            row = int(rng.integers(count))
            terminal, added = make(sound.isel(terminal=[row]), rng, "unsound")
            extent = "throughout" if added.end_s - added.start_s > seconds[-1] else "for a part"
            kinds, parts, truth = [*kinds, f"Missed: {added.kind}, {extent}"], [*parts, terminal], [*truth, added]
            bases_kv.append(bases_kv[row])
    lost = rng.random((len(kinds), seconds.size)) < rng.choice([0, 0.06])
    fleet = make_recording(
        {
            name: (np.where(lost, np.nan, np.vstack([part[name].values for part in parts])), sound[name].units)
            for name in ("vm", "im")
        },
        time=sound["time"].values,
        terminal=[str(row) for row in range(len(kinds))],
        site=[site for part in parts for site in part["site"].values],
    )
    for view, seen in VIEWS.items():
        screened = raw_terminals(seen(fleet, np.array(bases_kv)), rate_of(fleet["time"].values))
        for kind, planted, raw in zip(kinds, truth, screened, strict=True):
            dropped = np.zeros(seconds.size, bool)
            for first, stop, _ in raw.unsound:
                dropped[first:stop] = True
            if planted is None:
                yield kind, view, bool(dropped.any())
            else:
                unsound = (seconds >= planted.start_s) & (seconds < planted.end_s)
                yield kind, view, bool(np.mean(dropped == unsound) < _RIGHT)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=120, help="recordings to draw")
    parser.add_argument("--seed", type=int, default=3)
    arguments = parser.parse_args()
    wrong = defaultdict[str, dict[str, list[bool]]](lambda: defaultdict(list))
    for rng in np.random.default_rng(arguments.seed).spawn(arguments.count):
        for kind, view, is_wrong in outcomes(rng):
            wrong[kind][view].append(is_wrong)
    print(f"| Terminal | Of | {' | '.join(VIEWS)} |\n|{'---|' * (len(VIEWS) + 2)}")
    for kind, by_view in sorted(wrong.items()):
        counts = " | ".join(str(sum(by_view[view])) for view in VIEWS)
        print(f"| {kind} | {len(by_view['Currents'])} | {counts} |")


if __name__ == "__main__":
    main()
