"""Find a stored event's track again at some time, and follow it from there to its end."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from fo_pipeline import detect
from fo_pipeline.detect import LONGEST_PAUSE, SIGHTING, Track
from fo_pipeline.detect.findings import frequency_at, fundamental_at
from fo_pipeline.pipeline.faults import Failure
from fo_pipeline.pipeline.on_dask.scans import Scans
from fo_pipeline.pipeline.on_dask.tracks import PartScan, follow_tracks
from fo_pipeline.pipeline.plan import Plan
from fo_pipeline.results.likeness import DETUNING
from fo_pipeline.results.storing.event_days import Resumption
from fo_pipeline.spans import Span, overlaps, union
from fo_pipeline.times import SECOND, instant, nanoseconds


@dataclass
class Resumed:
    view: Span
    sightings: np.ndarray = field(
        default_factory=lambda: np.empty(0, SIGHTING)
    )  # that the event's history lacks, by start
    failures: list[Failure] = field(default_factory=list)
    has_merged: bool = False  # with a track that ran beside it before


def resume(before: Resumption, since: np.datetime64, plan: Plan, scans: Scans, *, past_failures: bool) -> Resumed:
    """A line that runs into lost data, and is there after them at the same frequency, is taken to have gone on.

    Without `past_failures` it stops at the first block that cannot be scanned.
    """
    resumed, end, hz = Resumed(Span(since, since)), instant(before.history.end), before.history.last_hz
    sought, last_sightings = Span(end - LONGEST_PAUSE, end + LONGEST_PAUSE), before.last_sightings
    while True:
        taken = [start for start, _ in plan.store.event_spans(*sought.bounds) if start != instant(before.history.start)]
        choose = partial(_continuing, last_sightings=last_sightings, sought=sought, hz=hz, taken=taken)
        start = PartScan(sought, Span(min(max(since, sought.start), end) - detect.REACH, sought.end + detect.REACH))
        found = follow_tracks(start, choose, lambda found: bool(found.failures) and not past_failures, plan, scans)
        resumed.view = Span(min(resumed.view.start, found.view.start), found.view.end)
        resumed.failures += found.failures
        sightings = np.concatenate([np.empty(0, SIGHTING), *(track.sightings for track in found.tracks)])
        is_known, is_earlier = _among(sightings, last_sightings), sightings["start_ns"] < nanoseconds(since)
        is_beside = ~is_known & is_earlier & (sightings["end_ns"] >= nanoseconds(since - detect.REACH))
        resumed.has_merged |= bool(is_known.any() and is_beside.any())
        is_new = ~is_known & (~is_earlier | (sightings["end_ns"] > nanoseconds(instant(before.history.end))))
        resumed.sightings = np.unique(np.concatenate([resumed.sightings, sightings[is_new]]))
        if sightings.size:
            last = sightings[sightings["end_ns"].argmax()]
            end, hz = (
                max(end, np.datetime64(int(last["end_ns"]), "ns")),
                float(fundamental_at(last, last["end_ns"], hz)),
            )
        lost = union([*(f.span for f in found.failures), *(b for b in found.empty if overlaps(b, plan.gone))])
        hole = next((span for span in lost if span.start - LONGEST_PAUSE <= end < span.end), None)
        if hole is None or hole.end >= plan.held.end or (found.failures and not past_failures):
            return resumed
        end, last_sightings = hole.end, frozenset()
        sought = Span(end - LONGEST_PAUSE, end + plan.block)  # the loss may reach into the next block


def _continuing(
    tracks: list[Track],
    last_sightings: frozenset[tuple[int, float]],
    sought: Span,
    hz: float,
    taken: list[np.datetime64],
) -> list[Track]:
    """Those that hold the event's last sightings. If settings or data have changed those, the nearest in frequency."""
    if same := [track for track in tracks if _among(track.sightings, last_sightings).any()]:
        return same
    first_ns, last_ns = map(nanoseconds, sought.bounds)
    near = []
    for number, track in enumerate(tracks):
        if any(abs(track.start - start) < SECOND for start in taken):  # it is an event of its own
            continue
        for sighting in track.sightings[
            (track.sightings["start_ns"] <= last_ns) & (track.sightings["end_ns"] >= first_ns)
        ]:
            at_ns = np.array(first_ns)
            if (off := abs(fundamental_at(sighting, at_ns, hz) / hz - 1)) <= DETUNING:
                near.append(
                    (abs(frequency_at(sighting, at_ns) / hz - 1) > DETUNING, off, number)
                )  # a harmonic comes last
    return [tracks[min(near)[-1]]] if near else []


def _among(sightings: np.ndarray, marks: frozenset[tuple[int, float]]) -> np.ndarray:
    return np.array([mark in marks for mark in sightings[["start_ns", "frequency_hz"]].tolist()], bool)
