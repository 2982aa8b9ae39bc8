"""How often the source is named rightly under a utility's conditions, from noisy PMU data through detection.

    python -m studies.accuracy [--cases 25] [--seed 1] [--only CONDITION ...]

Each case has a random grid that no fit has seen. An event that is not found counts as wrong. A case takes about a
second and a half.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

import fo_pipeline as fo
from fits.draws.interconnections import interconnection
from fo_pipeline.events import Event
from fo_pipeline.location.fusion import SURE
from studies.accuracy_cases import CONDITIONS, Utility, UtilityCase

_SEEDS_APART = 100_000  # the fits draw their grids from seeds below this
_MOST_PLANTS = 18


@dataclass(frozen=True)
class CaseOutcome:
    is_found: bool
    is_right: bool
    is_sure: bool
    is_named: bool  # the verdict is not `inconclusive`


def outcome_of(case: UtilityCase) -> CaseOutcome:
    def is_the_planted(event: Event) -> bool:
        return abs(event.frequency_hz / case.forcing.frequency_hz - 1) <= 0.03 + 2 * case.forcing.wander

    found = [event for event in fo.analyze(case.recording) if event.candidates and is_the_planted(event)]
    if not found:
        return CaseOutcome(is_found=False, is_right=False, is_sure=False, is_named=False)
    event = max(found, key=lambda one: one.end - one.start)
    answer = event.beyond_terminal if case.is_outside else event.candidates[0].site
    return CaseOutcome(True, answer in case.right, event.confidence >= SURE, event.verdict != "inconclusive")


def outcomes(conditions: Sequence[str], cases: int, seed: int) -> dict[str, list[CaseOutcome]]:
    results: dict[str, list[CaseOutcome]] = {name: [] for name in conditions}
    for number in range(seed * _SEEDS_APART, seed * _SEEDS_APART + cases):
        grid = interconnection(number, plants=int(np.random.default_rng(number).integers(9, _MOST_PLANTS + 1)))
        for name in conditions:
            utility = Utility.drawn(grid, np.random.default_rng([number, list(CONDITIONS).index(name)]))
            results[name].append(outcome_of(CONDITIONS[name](utility)))
    return results


def table(results: Mapping[str, Sequence[CaseOutcome]]) -> Iterator[str]:
    yield "| Condition | Cases | Found | Right | Right when named | Right at 0.9 or more |\n|---|---|---|---|---|---|"
    rows = {str(CONDITIONS[name].__doc__).rstrip("."): some for name, some in results.items()}
    rows["In all"] = [one for some in results.values() for one in some]
    for words, some in rows.items():
        named, sure = [one.is_right for one in some if one.is_named], [one.is_right for one in some if one.is_sure]
        counts = len(some), sum(one.is_found for one in some), sum(one.is_right for one in some)
        cells = [words, *map(str, counts), *(f"{sum(hits)} of {len(hits)}" for hits in (named, sure))]
        yield f"| {' | '.join(cells)} |"


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cases", type=int, default=25, help="of each condition")
    parser.add_argument("--seed", type=int, default=1, help="1 or more")
    parser.add_argument("--only", nargs="+", choices=CONDITIONS, default=list(CONDITIONS))
    options = parser.parse_args(arguments)
    if options.seed < 1:
        parser.error("--seed must be 1 or more, since seed 0 has the grids of the fit")
    print(*table(outcomes(options.only, options.cases, options.seed)), sep="\n")


if __name__ == "__main__":
    main()
