"""How often events from one source are matched by their signatures, and how often other sources' events are.

    python -m studies.resemblance [GRID.npz ...]

Each utility is one grid with one set of PMUs. Each of its sources oscillates three times near one frequency, which all
of them share, and once at another.
"""

from __future__ import annotations

import argparse
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations, cycle, islice
from pathlib import Path

import numpy as np

from fits.draws.events import draw_event, draw_frequency, draw_setting
from fits.draws.situations import draw_metering, draw_sources
from fits.draws.varied_grids import varied_grid
from fo_pipeline.events import LEAST_LIKENESS
from fo_pipeline.location.verdict import locate_fused
from fo_pipeline.settings import Settings
from fo_pipeline.simulate import LinearGrid, load_grid

_SOURCES, _LEAST_SITES, _FIRST_SEED = 7, 10, 20_000


def pairs_in(grid: LinearGrid, rng: np.random.Generator) -> Iterator[tuple[str, bool]]:
    """For each pair of events on different days: its kind, and whether they are matched."""
    sources = {source.bus: source for _ in range(_SOURCES) for source in draw_sources(grid, rng)[:1]}
    surveys = (draw_metering(grid, rng, list(sources)[:1]) for _ in range(1000))
    metering = next(
        one for one in surveys if one.buses.size >= _LEAST_SITES and not one.ties.size and "va" in one.variables
    )
    days = [*(draw_frequency(grid, rng) * rng.normal(1, 0.01, 3)), draw_frequency(grid, rng)]
    events = [
        (day, bus, locate_fused(draw_event(setting, rng, [source], metering)[0], Settings())[0].signature)
        for day, setting in enumerate(draw_setting(grid, rng, hz) for hz in days)
        for bus, source in sources.items()
    ]
    measured = "with currents" if "p" in metering.variables else "voltages only"
    for (day, bus, one), (later, other_bus, other) in combinations(events, 2):
        if day != later:
            source, frequency = ("same" if is_same else "another" for is_same in (bus == other_bus, later < 3))
            pair = f"{source.capitalize()} source, {frequency} frequency"
            yield f"{pair}; {measured}", sum(one[part] * other[part] for part in one.keys() & other) >= LEAST_LIKENESS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("grids", type=Path, nargs="*", help="grid files, beside our own")
    parser.add_argument("--utilities", type=int, default=60)
    options, matched = parser.parse_args(), defaultdict(list)
    for seed, grid in enumerate(islice(cycle([*map(load_grid, options.grids), None]), options.utilities), _FIRST_SEED):
        for kind, is_matched in pairs_in(grid or varied_grid(seed), np.random.default_rng(seed)):
            matched[kind].append(is_matched)
    print("| Pair of events | Matched |\n|---|---|")
    for kind, outcomes in sorted(matched.items(), reverse=True):
        print(f"| {kind} | {np.mean(outcomes):.1%} of {len(outcomes)} |")


if __name__ == "__main__":
    main()
