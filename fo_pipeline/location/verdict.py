"""Turn probabilities and evidence into an answer that an engineer can read."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from fo_pipeline.events import Candidate, ControlHint, Evidence, FurtherSource, Location, Panel, TerminalFlow
from fo_pipeline.location.control_hint import control_hint
from fo_pipeline.location.evidence.scores import share_of_largest
from fo_pipeline.location.fusion import NAMED, AllEvidence, best_answer, fitted_model, weigh_evidence
from fo_pipeline.location.lone_meter import lone_site
from fo_pipeline.location.observation import Observation
from fo_pipeline.location.shortlist import AT_THE_SITE, shortlist
from fo_pipeline.location.signature import signature_of
from fo_pipeline.settings import Settings

_DOUBTED = 0.3  # the most confidence in an answer that has a reason to be doubted
_SPLIT = 0.6  # the second site's probability over the first's
_LEAST_CHANCE = 1e-5


def locate_fused(
    observation: Observation, settings: Settings, doubt: str | None = None
) -> tuple[Location, tuple[Panel, ...]]:
    """The answer, and the two parts of RPCA. `doubt` is a reason, known to the caller, not to trust any answer."""
    weighed = weigh_evidence(observation, settings)
    parts = weighed.scores["rpca"].panels if "rpca" in weighed.scores else ()
    return conclude(observation, weighed, settings.areas(), doubt), parts


def conclude(observation: Observation, weighed: AllEvidence, areas: Mapping[str, str], doubt: str | None) -> Location:
    model, answers = fitted_model(), shortlist(observation, weighed.scores.values())
    ranking, lone = model.rank(answers), lone_site(observation)
    doubt = doubt or _doubt(observation, weighed, lone)
    confidence = min(model.confidence(ranking), _DOUBTED if doubt else 1)
    of_further = model.further_chance(ranking)
    second = best_answer(answers, of_further)
    further_confidence = min(float(of_further[answers.site == answers.site[second]].sum()), confidence)
    has_two = further_confidence >= NAMED
    chance = np.bincount(answers.site, ranking.chance, len(observation.sites))
    if has_two:  # the first keeps its lead
        chance[answers.site[second]] = max(chance[answers.site[second]], further_confidence * chance.max())
    if lone is not None:  # the networks know only what spreads through a grid
        chance[lone] += 1 + chance.max()
    chance = np.where(chance > 0, chance + _LEAST_CHANCE, _LEAST_CHANCE / 2)
    # No site is shown as more probable than the answer is sure.
    candidates = _candidates(observation.sites, _tempered(chance / chance.sum(), confidence), weighed, areas)
    doubt = doubt or (_indecision(candidates) if confidence < NAMED else None)

    (site, terminal), (other_site, other_terminal) = (
        (int(answers.site[one]), None if answers.terminal[one] == AT_THE_SITE else int(answers.terminal[one]))
        for one in (ranking.first, second)
    )
    other = observation.sites[other_site], _name(observation, other_terminal)
    further = (FurtherSource(site=other[0], beyond_terminal=other[1], confidence=further_confidence),) * has_two
    hint = None if doubt else control_hint(observation, site)
    return Location(
        candidates=candidates,
        confidence=confidence,
        verdict="inconclusive" if doubt else "located" if terminal is None else "beyond",
        summary=f"Inconclusive: {doubt}." if doubt else _sentences(observation, weighed, site, terminal, hint, further),
        method="fused",
        beyond_terminal=None if doubt else _name(observation, terminal),
        control_hint=hint,
        area_probabilities=area_probabilities(candidates),
        silent_methods=weighed.not_applicable,
        energy_flow=_terminal_flows(observation) if "energy_flow" in weighed.scores else (),
        left_out=observation.left_out,
        wiring=observation.wiring,
        further_sources=further,
        signature=signature_of(observation, weighed, ranking),
    )


def further_text(source: FurtherSource) -> str:
    place = f"beyond terminal {source.beyond_terminal} of" if source.beyond_terminal else "at or next to"
    since = f", seen from {source.seen_from_s / 60:.0f} min after the start" if source.seen_from_s else ""
    return f"A further source lies {place} {source.site}{since}."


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


def _doubt(observation: Observation, weighed: AllEvidence, lone: int | None) -> str | None:
    has_flows = "energy_flow" in weighed.scores
    if len(observation.sites) == 1 and not has_flows:
        return f"only {observation.sites[0]} has usable data, so there is nothing to compare it with"
    if lone is not None:
        return f"only {observation.sites[lone]} sees it, so it may come from the instrument"
    if "first_swing" not in weighed.scores and (
        not observation.affected.any() or weighed.scores.keys() <= {"baseline"}
    ):
        return "the oscillation is too weak beside the noise"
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


def _indecision(candidates: tuple[Candidate, ...]) -> str:
    first, *others = candidates
    if others and others[0].probability >= _SPLIT * first.probability:
        return f"the evidence is split between {first.site} and {others[0].site}"
    return f"the evidence is weak; it leans to {first.site}"


def _name(observation: Observation, terminal: int | None) -> str | None:
    return None if terminal is None else observation.powers.terminals[terminal].name


def _sentences(
    observation: Observation,
    weighed: AllEvidence,
    site: int,
    terminal: int | None,
    hint: ControlHint | None,
    further: tuple[FurtherSource, ...],
) -> str:
    """The verdict with its reasons, and apart from them what speaks against it."""
    claim = f"The source is at or next to {observation.sites[site]}"
    if not observation.powers.terminals:
        claim = f"The source is at {observation.sites[site]}, or has no PMU and is nearest to it"
    elif terminal is not None:
        entry = observation.powers.terminals[terminal]
        toward = f", toward {entry.toward}" if entry.toward else ""
        claim = f"The source lies beyond terminal {entry.name} of {observation.sites[site]}{toward}"
    arguments = [argument for scores in weighed.scores.values() for argument in scores.argue(site, terminal)]
    reasons = "; ".join(one.words for one in arguments if one.supports)
    # What points to a further source does not speak against the first.
    against = "; ".join(
        one.words
        for one in arguments
        if not one.supports and not any(other.site in one.words.split() for other in further)
    )
    sentences = [
        f"{claim}: {reasons or 'no one kind of evidence leads, but together they fit it best'}.",
        against and f"Against it: {against}.",
        hint and f"It looks like {hint.replace(' ', '-')} control.",
        *map(further_text, further),
    ]
    return " ".join(filter(None, sentences))


def _terminal_flows(observation: Observation) -> tuple[TerminalFlow, ...]:
    powers = observation.powers
    return tuple(
        TerminalFlow(terminal=one.name, site=observation.sites[one.site], toward=one.toward, flow=float(flow))
        for one, flow in zip(powers.terminals, share_of_largest(powers.energy)[0], strict=True)
    )
