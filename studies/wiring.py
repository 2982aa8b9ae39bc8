"""How many miswired currents a stretch of data proves, and how many sound ones it accuses.

    python -m studies.wiring [--count N] [--seed N]

Each draw is 2 to 10 minutes of a random grid with PMUs at 30 to 100% of its buses. Two in three have an oscillation. In
half, 15% of the currents are reversed and 5% are on the wrong phase.
"""

from __future__ import annotations

import argparse
from collections import Counter

import numpy as np

from fits.draws.situations import log_uniform
from fo_pipeline.location.wiring.stretch import wiring_at
from fo_pipeline.measurements import MemoryMeasurements
from fo_pipeline.simulate import Forcing, Pmus, Scenario, draw_faults, synthetic_grid


def draw_stretch(rng: np.random.Generator) -> tuple[MemoryMeasurements, dict[str, int]]:
    """And by how many sixths of a turn each terminal's current is off."""
    grid, length_s, seed = (
        synthetic_grid(seed=int(rng.integers(100)), machines=6),
        rng.uniform(120, 600),
        int(rng.integers(2**31)),
    )
    sites = rng.choice(grid.buses, round(len(grid.buses) * rng.uniform(0.3, 1)), replace=False).tolist()
    forcing = Forcing(
        rng.choice(["exciter", "governor"]),
        rng.choice(grid.generators),
        log_uniform(rng, 0.03, 4),
        length_s * rng.uniform(-0.3, 0.7),
        length_s,
        swing_mva=log_uniform(rng, 2, 100),
    )
    pmus = Pmus(sites=sites, rate=int(rng.choice([10, 30])), noise=log_uniform(rng, 1 / 3, 3))
    forcings, faults = [forcing] if rng.random() < 2 / 3 else [], draw_faults(sites, length_s, seed=seed)
    recording = Scenario(grid, length_s, forcings, pmus=pmus, faults=faults, seed=seed).recording()
    sixths = rng.choice([0, 3, 2, 4], recording.sizes["terminal"], p=[0.8, 0.15, 0.025, 0.025]) * rng.integers(2)
    angles = recording["ia"].values
    angles -= 60 * sixths[:, None] * (angles != 0)
    return MemoryMeasurements(recording), dict(zip(recording["terminal"].values, sixths.tolist(), strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=100, help="stretches to draw")
    parser.add_argument("--seed", type=int, default=2)
    arguments, tally = parser.parse_args(), Counter[tuple[str, str]]()
    for rng in np.random.default_rng(arguments.seed).spawn(arguments.count):
        measurements, planted = draw_stretch(rng)
        wiring = wiring_at(measurements, measurements.start)
        left_out = {fault.terminal for fault in wiring.faults if not fault.corrected}
        for terminal, sixths in planted.items():
            found = wiring.currents.sixths.get(terminal, 0)
            outcome = "corrected" if found == sixths else "turned wrongly"
            outcome = "left out" if terminal in left_out else outcome if found else "left as it is"
            tally["Miswired" if sixths else "Sound", outcome] += 1
    for (kind, outcome), count in sorted(tally.items()):
        print(f"{kind}, {outcome}: {count}")


if __name__ == "__main__":
    main()
