"""Turn probabilities and evidence into an answer that an engineer can read."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from fo_pipeline.events import Candidate, ControlHint, Evidence, LeftOut, Location, TerminalFlow, Verdict
from fo_pipeline.locate.evidence.energy_flow import energy_out
from fo_pipeline.locate.evidence.flows import Flows, flows_of
from fo_pipeline.locate.evidence.opinion import share_of_largest
from fo_pipeline.locate.evidence.voltage_forcing import reactive_push
from fo_pipeline.locate.fusion import Hearing, probabilities
from fo_pipeline.locate.observation import Observation, Place

CONCLUSIVE = 0.6
MOST_CONFIDENT = 0.99  # the weights were fitted on models, and no model earns more
_DOUBTED = 0.3  # the most confidence in an answer that has a reason to be doubted


def conclude(observation: Observation, hearing: Hearing, areas: Mapping[str, str], doubt: str | None) -> Location:
    """`doubt` is a reason, known to the caller, not to trust any answer."""
    flows = flows_of(observation)
    doubt = doubt or _doubt(observation, hearing)
    chance = _tempered(probabilities(hearing, len(observation.sites)), _DOUBTED if doubt else MOST_CONFIDENT)
    candidates = _candidates(observation.sites, chance, hearing, areas)
    first = observation.sites.index(candidates[0].site)
    confidence = min(candidates[0].probability, _DOUBTED if doubt else MOST_CONFIDENT)
    entry = _entry(flows, first, _is_voltage_led(observation, first))
    verdict: Verdict = "inconclusive" if doubt or confidence < CONCLUSIVE else "beyond" if entry else "located"
    hint = _control_hint(observation, flows, first) if verdict != "inconclusive" else None
    return Location(
        candidates=candidates,
        confidence=confidence,
        verdict=verdict,
        summary=_sentence(verdict, candidates, entry, hint, doubt),
        method="fused",
        beyond_terminal=entry.terminal if entry and verdict == "beyond" else None,
        control_hint=hint,
        area_probabilities=area_probabilities(candidates),
        silent_methods=hearing.silent,
        energy_flow=_terminal_flows(observation, flows) if "energy_flow" in hearing.opinions else (),
        left_out=observation.left_out,
    )


def no_answer(reason: str, method: str, left_out: Iterable[LeftOut] = ()) -> Location:
    return Location(
        candidates=(),
        confidence=0.0,
        verdict="inconclusive",
        summary=f"Inconclusive: {reason}.",
        method=method,
        left_out=tuple(left_out),
    )


def area_probabilities(candidates: Iterable[Candidate]) -> dict[str, float]:
    """Most probable first. They fall short of 1 by the probability of the sites that have no area."""
    totals: dict[str, float] = {}
    for candidate in candidates:
        if candidate.area:
            totals[candidate.area] = totals.get(candidate.area, 0.0) + candidate.probability
    return dict(sorted(totals.items(), key=lambda item: -item[1]))


def _doubt(observation: Observation, hearing: Hearing) -> str | None:
    swinging = set(observation.site[observation.trusted != 0].tolist())
    if len(observation.sites) == 1:
        return f"only {observation.sites[0]} has usable data, so there is nothing to compare it with"
    if not swinging or hearing.opinions.keys() <= {"baseline"}:
        return "the oscillation is too weak beside the noise"
    if len(swinging) == 1:
        return f"only {observation.sites[swinging.pop()]} sees it, so it may come from the instrument"
    return None


def _tempered(chance: np.ndarray, most: float) -> np.ndarray:
    """Spread belief evenly until no site has more than `most`, as far as their number allows."""
    even = 1 / chance.size
    if chance.max() <= most or chance.max() == even:
        return chance
    return even + (chance - even) * max(most - even, 1e-3) / (chance.max() - even)


def _candidates(
    sites: list[str], chance: np.ndarray, hearing: Hearing, areas: Mapping[str, str]
) -> tuple[Candidate, ...]:
    evidence: list[list[Evidence]] = [[] for _ in sites]
    for method, opinion in hearing.opinions.items():
        order = np.argsort(-opinion.score, kind="stable")[: np.isfinite(opinion.score).sum()]
        for rank, site in enumerate(order.tolist(), 1):
            note = opinion.note(site, rank)
            evidence[site].append(Evidence(method=method, rank=rank, score=float(opinion.score[site]), note=note))
    return tuple(
        Candidate(
            rank=rank,
            site=sites[site],
            probability=float(chance[site]),
            evidence=tuple(evidence[site]),
            area=areas.get(sites[site]),
        )
        for rank, site in enumerate(np.argsort(-chance, kind="stable").tolist(), 1)
    )


def _is_voltage_led(observation: Observation, site: int) -> bool:
    return False


def _entry(flows: Flows, site: int, voltage_led: bool) -> Place | None:
    """The terminal through which the oscillation reaches this site from outside, if the site does not make it."""
    flow = reactive_push(flows) if voltage_led else energy_out(flows)
    if not flows.places or flows.entering(flow)[site] <= 2 * max(flows.net(flow)[site], 0):
        return None
    own = np.flatnonzero((flows.site == site) & flows.at_edge)
    return flows.places[own[flow[own].argmin()]] if own.size else None


def _control_hint(observation: Observation, flows: Flows, site: int) -> ControlHint | None:
    return None


def _sentence(
    verdict: Verdict,
    candidates: tuple[Candidate, ...],
    entry: Place | None,
    hint: ControlHint | None,
    doubt: str | None,
) -> str:
    first = candidates[0]
    if doubt:
        return f"Inconclusive: {doubt}."
    if verdict == "inconclusive":
        second = candidates[1]
        if second.probability >= 0.4 * first.probability and first.probability + second.probability >= CONCLUSIVE:
            shares = f"{first.site} ({first.probability:.0%}) and {second.site} ({second.probability:.0%})"
            return f"Inconclusive: the evidence is split between {shares}; both may be sources."
        return f"Inconclusive: the evidence is weak; {first.site} leads with only {first.probability:.0%}."
    reasons = "; ".join(evidence.note for evidence in first.evidence)
    control = f" It looks like {hint.replace(' ', '-')} control." if hint else ""
    if entry:
        toward = f", toward {entry.toward}" if entry.toward else ""
        return f"The source lies beyond terminal {entry.terminal} of {first.site}{toward}: {reasons}.{control}"
    return f"The source is at or next to {first.site}: {reasons}.{control}"


def _terminal_flows(observation: Observation, flows: Flows) -> tuple[TerminalFlow, ...]:
    (energy,) = share_of_largest(energy_out(flows))
    return tuple(
        TerminalFlow(terminal=place.terminal, site=observation.sites[place.site], toward=place.toward, flow=float(flow))
        for place, flow in zip(flows.places, energy, strict=True)
    )
