"""Algorithm 1 of Huang, Freris, Kumar and Xie (arXiv 1812.06363): rank sites by RPCA's sparse part."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from fo_pipeline.events import Candidate, Evidence, Location, Panel, Verdict
from fo_pipeline.location.excerpts import rpca_panels
from fo_pipeline.location.paper.matrix import MeasurementMatrix, measurement_matrix
from fo_pipeline.location.rpca import rpca
from fo_pipeline.location.verdict import area_probabilities, no_answer
from fo_pipeline.recording import VARIABLES, rate_of
from fo_pipeline.settings import Settings

NEGLIGIBLE = 1e-4  # of a type's largest deviation; the solvers resolve no less
CLEAR_LEAD = 1.5  # the first site's score over the second's

# Scores are not probabilities. This much belief follows a power of them, and the rest is spread evenly.
TRUST = 0.6
SHARPNESS = 3


def locate_paper(recording: xr.Dataset, onset: np.datetime64, settings: Settings) -> tuple[Location, tuple[Panel, ...]]:
    """Rank the sites of a validated recording by their largest |S|. The panels are L and S, if RPCA ran."""
    matrix = measurement_matrix(recording, onset, settings.paper)
    if not matrix.sites:
        types = " or ".join(VARIABLES[name].meaning for name in settings.paper.types)
        return _no_answer(matrix, f"no site has a usable {types} after the onset"), ()
    parts = rpca(matrix.values, settings.paper.xi, settings.solver)
    peaks = np.abs(parts.sparse).max(axis=1)
    labels = [f"{site} {variable}" for site, variable in zip(matrix.sites, matrix.variables, strict=True)]
    panels = rpca_panels(parts, labels, peaks, 0.0, 1 / rate_of(recording["time"].values))
    if peaks.max() < NEGLIGIBLE:
        return _no_answer(matrix, "RPCA's sparse part is zero, so no site stands out"), panels
    candidates = _ranked(matrix, peaks, settings.areas())
    verdict, summary = _judged(candidates, converged=parts.converged)
    location = Location(
        candidates=candidates,
        confidence=min(candidates[0].probability, TRUST),
        verdict=verdict,
        summary=summary,
        method="paper",
        area_probabilities=area_probabilities(candidates),
        left_out=matrix.left_out,
    )
    return location, panels


def _ranked(matrix: MeasurementMatrix, peaks: np.ndarray, areas: dict[str, str]) -> tuple[Candidate, ...]:
    best_row: dict[str, int] = {}
    for row in np.argsort(-peaks, kind="stable").tolist():
        best_row.setdefault(matrix.sites[row], row)
    scores = peaks[list(best_row.values())] / peaks.max()
    probabilities = TRUST * scores**SHARPNESS / (scores**SHARPNESS).sum() + (1 - TRUST) / len(scores)
    candidates = []
    for index, (site, row) in enumerate(best_row.items()):
        rank = index + 1
        note = f"RPCA rank {rank}: sparse part up to {peaks[row]:.2g} in {VARIABLES[matrix.variables[row]].meaning}"
        evidence = Evidence(method="rpca", rank=rank, score=float(scores[index]), note=note)
        candidates.append(
            Candidate(
                rank=rank,
                site=site,
                probability=float(probabilities[index]),
                evidence=(evidence,),
                area=areas.get(site),
            )
        )
    return tuple(candidates)


def _judged(candidates: tuple[Candidate, ...], *, converged: bool) -> tuple[Verdict, str]:
    first = candidates[0].site
    if len(candidates) == 1:
        return "inconclusive", f"Inconclusive: only {first} has usable data, so there is nothing to compare it with."
    if not converged:
        return "inconclusive", f"Inconclusive: RPCA did not converge; {first} led when it stopped."
    second, score = candidates[1].site, candidates[1].evidence[0].score
    if score * CLEAR_LEAD > 1:
        return (
            "inconclusive",
            f"Inconclusive: {first} leads in RPCA's sparse part, but {second} reaches {score:.0%} of it.",
        )
    return "located", f"{first} stands out in RPCA's sparse part; the next site, {second}, reaches {score:.0%} of it."


def _no_answer(matrix: MeasurementMatrix, reason: str) -> Location:
    return replace(no_answer(reason, "paper"), silent_methods={"rpca": reason}, left_out=matrix.left_out)
