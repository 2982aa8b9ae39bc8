"""The study of Huang, Freris, Kumar and Xie (arXiv 1812.06363), with our figures beside the published ones.

    python -m studies.paper FOLDER [--quick] [--paper-only] [--solver exact_alm]

FOLDER holds ieee68_paper.npz and wecc179.npz. It prints the tables of docs/paper.md.
"""

from __future__ import annotations

import argparse
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import get_args

import numpy as np
import xarray as xr

from fits.draws.noise import with_noise
from fo_pipeline.analysis import locate
from fo_pipeline.errors import InputError
from fo_pipeline.events import Location
from fo_pipeline.location.paper.resonance import is_counter_intuitive
from fo_pipeline.settings import PaperSettings, PaperType, Settings, Solver
from fo_pipeline.simulate import load_grid
from studies import paper_cases as cases
from studies.paper_cases import Case

PAPER, FUSED, CURRENTS = "Paper's method", "Fused", "Fused, with currents"
SMALL, LARGE = "68-bus", "179-bus"
ALL_TYPES: tuple[PaperType, ...] = ("vm", "va", "freq")

# Published shares of right answers in percent, for the 68-bus and the 179-bus system.
BY_TYPES: dict[tuple[PaperType, ...], tuple[float, float]] = {
    ("vm",): (84.09, 86.67),
    ("va",): (50.00, 33.33),
    ("freq",): (52.27, 20.00),
    ("vm", "va"): (84.09, 73.33),
    ("vm", "freq"): (93.18, 80.00),
    ("va", "freq"): (59.09, 46.67),
    ALL_TYPES: (97.73, 93.33),
}
BY_SNR_DB = {90: (97.73, 93.33), 70: (97.73, 93.33), 50: (97.73, 93.33), 30: (97.73, 93.33), 10: (56.82, 73.33)}
PUBLISHED_NEAREST = {"F-1": "8", "FM-1": "8", "F-3": "69", "FM-3": "69", "F-4-1": "69"}  # the others: 78

Row = Sequence[object]
Change = Callable[[xr.Dataset], xr.Dataset]


@dataclass(frozen=True)
class Study:
    systems: dict[str, list[Case]]
    tried: int  # 68-bus cases, of which the counter-intuitive ones were kept
    methods: tuple[str, ...]
    solver: Solver
    field_cases: int

    def locate(
        self, case: Case, method: str, change: Change | None = None, types: tuple[PaperType, ...] = ALL_TYPES
    ) -> Location:
        scenario = case.scenario(currents=method == CURRENTS)
        recording = scenario.recording().drop_vars(set(ALL_TYPES) - set(types))
        settings = Settings(
            method="paper" if method == PAPER else "fused", solver=self.solver, paper=PaperSettings(types=types)
        )
        return locate(change(recording) if change else recording, scenario.at(cases.REST_S), settings=settings)


def accuracy(study: Study) -> Iterator[Row]:
    yield "System", "Method", "Source first", "Within 3 branches", "Published", "Missed"
    for (system, some), published in zip(study.systems.items(), BY_TYPES[ALL_TYPES], strict=True):
        for method in study.methods:
            answers = [(case, _first(study.locate(case, method))) for case in some]
            missed = [f"{case.name}: {site}" for case, site in answers if site != case.source]
            yield (
                system,
                method,
                _share(site == case.source for case, site in answers),
                _share(site in case.grid.vicinity(case.source, 3) for case, site in answers),
                f"{published:.0f}%" if method == PAPER else "",
                "; ".join(missed[:4]) + ("; ..." if missed[4:] else ""),
            )


def resonance(study: Study) -> Iterator[Row]:
    some = study.systems[SMALL]
    yield "68-bus system", "Ours", "Published"
    yield "Counter-intuitive cases, N0 = 0", f"{len(some)} of {study.tried}", "44 of 400"
    for hops in (1, 3):
        yield f"Of those, still so with N0 = {hops}", _share(case.is_counter_intuitive(hops) for case in some), ""
    ranks, at_source = [], []
    for case in some:
        parts = case.split()
        ranks.append(np.linalg.matrix_rank(parts.resonance))
        at_source.append(not is_counter_intuitive(parts.resonance_free, case.grid.buses, {case.source}))
    yield "Highest rank of the resonance part", max(ranks), "at most 2"
    yield "The resonance-free part is largest at the source", _share(at_source), "one example"


def measurement_types(study: Study) -> Iterator[Row]:
    methods = [method for method in study.methods if method != CURRENTS]
    yield "System", "Types", "Published", *methods
    for column, (system, some) in enumerate(study.systems.items()):
        for types, published in BY_TYPES.items():
            shares = (_right(some, partial(study.locate, method=method, types=types)) for method in methods)
            yield system, ", ".join(types), f"{published[column]:.0f}%", *shares


def noise(study: Study) -> Iterator[Row]:
    yield "System", "SNR", "Published", *study.methods
    for column, (system, some) in enumerate(study.systems.items()):
        for snr_db, published in BY_SNR_DB.items():
            shares = []
            for method in study.methods:
                change = partial(with_noise, snr_db=snr_db, rng=np.random.default_rng(snr_db))
                shares.append(_right(some, partial(study.locate, method=method, change=change)))
            yield system, f"{snr_db} dB", f"{published[column]:.0f}%", *shares


def partial_coverage(study: Study) -> Iterator[Row]:
    some = study.systems[LARGE]
    sites = cases.spread_sites(some[0].grid, ["8", "69", "78"], 15)
    thinned = [(replace(case, sites=sites), PUBLISHED_NEAREST.get(case.name, "78")) for case in some]
    beside = next(case for case in some if case.name == "FM-1")
    but_source = [*(site for site in beside.sites if site != beside.source), "7", "19"]
    thinned.append((replace(beside, name="FM-1, at the other generators, 7 and 19", sites=but_source), "7"))
    yield "Case", "Source", "Nearest PMU", "Published", *study.methods
    for case, published in thinned:
        hops = case.grid.hops(case.source)
        nearest = [site for site in case.sites if hops[site] == min(hops[other] for other in case.sites)]
        answers = (_first(study.locate(case, method)) for method in study.methods)
        yield case.name, case.source, ", ".join(nearest), published, *answers


def outside_the_area(study: Study) -> Iterator[Row]:
    yield "The one PMU in the source's area is first", "Published", *study.methods
    some = [cases.seen_from_outside(case) for case in study.systems[LARGE]]
    hits = [{case.name: _first(study.locate(case, way)) == case.sites[0] for case in some} for way in study.methods]
    if "F-2" in hits[0]:
        yield "Case F-2", "yes", *("yes" if hit["F-2"] else "no" for hit in hits)
    yield "All cases", "", *(_share(hit.values()) for hit in hits)


def wrong_topology(study: Study) -> Iterator[Row]:
    some = []
    for case in study.systems[LARGE]:
        others = [site for site in case.sites if site != case.source]
        some.append(replace(case, sites=[*others, *sorted(case.grid.vicinity(case.source, 1) - {case.source})]))
    with_flows = CURRENTS in study.methods
    yield "Terminals with a wrong `toward`", PAPER, *(["Energy balance by bus", CURRENTS] if with_flows else [])
    for share in (0, 0.25, 0.5, 1):
        hits = defaultdict(list)
        change = partial(cases.with_wrong_topology, grid=some[0].grid, share=share, rng=np.random.default_rng(0))
        for case in some:
            near = case.grid.vicinity(case.source, 1)
            hits["paper"].append(_first(study.locate(case, PAPER, change)) in near)
            if with_flows:
                location = study.locate(case, CURRENTS, change)
                hits["balance"].append(_largest_exporter(location) in near)
                hits["fused"].append(_first(location) in near)
        yield f"{share:.0%}", *map(_share, hits.values())


def in_the_field(study: Study) -> Iterator[Row]:
    answers = defaultdict(list)
    for seed in range(study.field_cases):
        scenario = cases.field_scenario(study.systems[LARGE][0].grid, seed)
        (forcing,) = scenario.forcings
        location = locate(scenario.recording(), scenario.at(forcing.start_s), "paper", study.solver)
        for group in (f"{forcing.kind} sources", f"verdict `{location.verdict}`", "all"):
            answers[group].append((_first(location) == forcing.site, location.confidence))
    yield "Paper's method", "Source first", "Mean confidence"
    for group, pairs in sorted(answers.items()):
        hits, confidences = zip(*pairs, strict=True)
        yield group.capitalize(), _share(hits), f"{np.mean(confidences):.0%}"


TABLES = {
    "Both systems": accuracy,
    "Resonance": resonance,
    "Measurement types": measurement_types,
    "Noise": noise,
    "Partial coverage": partial_coverage,
    "A source outside the control area": outside_the_area,
    "Wrong topology": wrong_topology,
    "Outside the paper's setting": in_the_field,
}


def _first(location: Location) -> str:
    return location.candidates[0].site if location.candidates else "none"


def _largest_exporter(location: Location) -> str:
    """The energy method as the paper describes it: it trusts the topology to balance buses that have no PMU."""
    monitored = {flow.site for flow in location.energy_flow}
    exported: dict[str, float] = defaultdict(float)
    for flow in location.energy_flow:
        exported[flow.site] += flow.flow
        if flow.toward not in monitored:
            exported[flow.toward] -= flow.flow
    return max(exported, key=exported.__getitem__, default="none")


def _right(some: list[Case], answer: Callable[[Case], Location]) -> str:
    return _share(_first(answer(case)) == case.source for case in some)


def _share(hits: Iterable[bool]) -> str:
    outcomes = list(hits)
    return f"{np.mean(outcomes):.0%} ({sum(outcomes)}/{len(outcomes)})"


def plan(folder: Path, *, quick: bool, paper_only: bool, solver: Solver) -> Study:
    limit = 2 if quick else None
    every = list(cases.ieee68_cases(load_grid(folder / "ieee68_paper.npz")))
    large = cases.wecc179_cases(load_grid(folder / "wecc179.npz"))[:limit]
    small = list(islice(filter(Case.is_counter_intuitive, every), limit))
    return Study(
        systems={SMALL: small, LARGE: large},
        tried=every.index(small[-1]) + 1 if quick else len(every),
        methods=(PAPER,) if paper_only else (PAPER, FUSED, CURRENTS),
        solver=solver,
        field_cases=3 if quick else 150,
    )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="holds the two grid files")
    parser.add_argument("--quick", action="store_true", help="two cases of each system")
    parser.add_argument("--paper-only", action="store_true", help="leave out the fused method")
    parser.add_argument("--solver", choices=get_args(Solver), default="fast")
    try:
        study = plan(**vars(parser.parse_args(arguments)))
    except InputError as error:
        sys.exit(str(error))
    for title, table in TABLES.items():
        header, *rows = ("| " + " | ".join(map(str, row)) + " |" for row in table(study))
        rule = "|---" * (header.count("|") - 1) + "|"
        print(f"### {title}", "", header, rule, *rows, "", sep="\n", flush=True)


if __name__ == "__main__":
    main()
