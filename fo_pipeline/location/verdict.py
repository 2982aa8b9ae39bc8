"""Turn probabilities and evidence into an answer that an engineer can read."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from fo_pipeline.events import Candidate, ControlHint, Evidence, Location, TerminalFlow
from fo_pipeline.location.evidence.scores import share_of_largest
from fo_pipeline.location.fusion import AllEvidence
from fo_pipeline.location.observation import Observation
from fo_pipeline.location.terminal_powers import ObservedTerminal, TerminalPowers

CONCLUSIVE = 0.6

_DOUBTED = 0.3  # the most confidence in an answer that has a reason to be doubted
_UNANIMOUS = 4  # kinds of evidence; when all put one site first, it is neither weak nor split
_SPLIT = 0.6  # the second site's probability over the first's
_MAIN_ENTRY = 0.25  # of the largest supply anywhere
_LET_IN_OVER_MADE = 3.0  # an exciter draws energy in from the grid while it drives Q
_REACTIVE_LED, _ACTIVE_LED = 0.5, 0.2  # the amplitude of Q over that of P
_ANGLE_LED = 0.07  # the amplitude of |V| in per unit over that of the angle in radians


def conclude(observation: Observation, weighed: AllEvidence, areas: Mapping[str, str], doubt: str | None) -> Location:
    """`doubt` is a reason, known to the caller, not to trust any answer."""
    powers, weights = observation.powers, fitted_weights()[weighed.situation]
    doubt = doubt or _doubt(observation, weighed)
    most = _DOUBTED if doubt else weights.ceiling
    chance = _tempered(weights.probabilities(weighed.features, len(observation.sites)), most)
    candidates = _candidates(observation.sites, chance, weighed, areas)
    confidence = min(weights.confidence(chance), most)
    doubt = doubt or _indecision(observation, candidates, confidence)
    first = observation.sites.index(candidates[0].site)
    entry, hint = (None, None) if doubt else (_entry(powers, first), _control_hint(observation, powers, first))
    return Location(
        candidates=candidates,
        confidence=confidence,
        verdict="inconclusive" if doubt else "beyond" if entry else "located",
        summary=f"Inconclusive: {doubt}." if doubt else _sentence(candidates[0], entry, hint),
        method="fused",
        beyond_terminal=entry.name if entry else None,
        control_hint=hint,
        area_probabilities=area_probabilities(candidates),
        silent_methods=weighed.not_applicable,
        energy_flow=_terminal_flows(observation, powers) if "energy_flow" in weighed.scores else (),
        left_out=observation.left_out,
    )


def no_answer(reason: str, method: str) -> Location:
    return Location(
        candidates=(),
        confidence=0.0,
        verdict="inconclusive",
        summary=f"Inconclusive: {reason}.",
        method=method,
    )


def area_probabilities(candidates: Iterable[Candidate]) -> dict[str, float]:
    """Most probable first. They fall short of 1 by the probability of the sites that have no area."""
    totals: dict[str, float] = {}
    for candidate in candidates:
        if candidate.area:
            totals[candidate.area] = totals.get(candidate.area, 0.0) + candidate.probability
    return dict(sorted(totals.items(), key=lambda item: -item[1]))


def _doubt(observation: Observation, weighed: AllEvidence) -> str | None:
    affected = set(observation.site[observation.affected].tolist())
    if len(observation.sites) == 1:
        return f"only {observation.sites[0]} has usable data, so there is nothing to compare it with"
    if "first_swing" in weighed.scores:
        return None
    if not affected or weighed.scores.keys() <= {"baseline"}:
        return "the oscillation is too weak beside the noise"
    if len(affected) == 1:
        return f"only {observation.sites[affected.pop()]} sees it, so it may come from the instrument"
    return None


def _tempered(chance: np.ndarray, most: float) -> np.ndarray:
    """Spread belief evenly until no site has more than `most`, as far as their number allows."""
    even = 1 / chance.size
    if chance.max() <= most or chance.max() == even:
        return chance
    return even + (chance - even) * max(most - even, 1e-3) / (chance.max() - even)


def _candidates(
    sites: list[str], chance: np.ndarray, weighed: AllEvidence, areas: Mapping[str, str]
) -> tuple[Candidate, ...]:
    evidence: list[list[Evidence]] = [[] for _ in sites]
    for method, scores in weighed.scores.items():
        order = np.argsort(-scores.score, kind="stable")[: np.isfinite(scores.score).sum()]
        for rank, site in enumerate(order.tolist(), 1):
            note = scores.note(site, rank)
            evidence[site].append(Evidence(method=method, rank=rank, score=float(scores.score[site]), note=note))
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


def _indecision(observation: Observation, candidates: tuple[Candidate, ...], confidence: float) -> str | None:
    first, second = candidates[:2]
    if sum(evidence.rank == 1 for evidence in first.evidence) >= _UNANIMOUS:
        return None
    is_split = second.probability >= _SPLIT * first.probability and first.probability + second.probability >= CONCLUSIVE
    if is_split and not (confidence >= CONCLUSIVE and _neighbours(observation, first.site, second.site)):
        shares = f"{first.site} ({first.probability:.0%}) and {second.site} ({second.probability:.0%})"
        return f"the evidence is split between {shares}; either or both may be sources"
    if confidence < CONCLUSIVE:
        return f"the evidence is weak; {first.site} leads with only {first.probability:.0%}"
    return None


def _neighbours(observation: Observation, one: str, other: str) -> bool:
    """Whether a branch joins the two, or both have a branch to the same bus without a PMU."""
    ends = [
        {terminal.toward for terminal in observation.terminals if observation.sites[terminal.site] == site}
        for site in (one, other)
    ]
    return other in ends[0] or one in ends[1] or bool(ends[0] & ends[1] - {"", *observation.sites})


def _entry(powers: TerminalPowers, site: int) -> ObservedTerminal | None:
    """The terminal through which the oscillation reaches this site from outside, if the site does not make it."""
    made, let_in = share_of_largest(*powers.supply())
    if let_in[site] <= max(_LET_IN_OVER_MADE * made[site], _MAIN_ENTRY):
        return None
    flow = max((powers.energy, powers.q_in_phase), key=lambda flow: powers.entering(flow)[site])
    own = np.flatnonzero((powers.site == site) & powers.at_edge)
    return powers.terminals[own[flow[own].argmin()]]


def _control_hint(observation: Observation, powers: TerminalPowers, site: int) -> ControlHint | None:
    """Only where P or Q clearly leads. A large amplitude of |V| alone proves little: loads cause it too."""
    own = powers.site == site
    active, reactive = np.abs(powers.p[own]).sum(), np.abs(powers.q[own]).sum()
    if active and reactive:
        energy, q_in_phase = (
            np.nan_to_num(powers.net(flow)).clip(0) + powers.entering(flow)
            for flow in (powers.energy, powers.q_in_phase)
        )
        if reactive > _REACTIVE_LED * active and q_in_phase[site] > energy[site]:
            return "voltage"
        return "active power" if reactive < _ACTIVE_LED * active and energy[site] > q_in_phase[site] else None
    magnitude = abs(observation.by_site("vm", observation.trusted)[site])
    angle = abs(observation.angle_by_site(observation.trusted)[site])
    return "active power" if magnitude < _ANGLE_LED * angle else None


def _sentence(first: Candidate, entry: ObservedTerminal | None, hint: ControlHint | None) -> str:
    reasons = "; ".join(evidence.note for evidence in first.evidence)
    control = f" It looks like {hint.replace(' ', '-')} control." if hint else ""
    if entry:
        toward = f", toward {entry.toward}" if entry.toward else ""
        return f"The source lies beyond terminal {entry.name} of {first.site}{toward}: {reasons}.{control}"
    return f"The source is at or next to {first.site}: {reasons}.{control}"


def _terminal_flows(observation: Observation, powers: TerminalPowers) -> tuple[TerminalFlow, ...]:
    (energy,) = share_of_largest(powers.energy)
    return tuple(
        TerminalFlow(
            terminal=terminal.name, site=observation.sites[terminal.site], toward=terminal.toward, flow=float(flow)
        )
        for terminal, flow in zip(powers.terminals, energy, strict=True)
    )
