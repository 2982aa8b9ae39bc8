"""Add an event's later days to its history on the cluster, each day's task taking the history from the one before."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from distributed import Future

from fo_pipeline import detect, scanning
from fo_pipeline.detect import Track
from fo_pipeline.events import Event
from fo_pipeline.pipeline.on_dask import work
from fo_pipeline.pipeline.on_dask.cluster import Cluster
from fo_pipeline.pipeline.on_dask.tracks import PAST_A_DAY
from fo_pipeline.pipeline.plan import Plan
from fo_pipeline.rating.history import EventHistory, days_of
from fo_pipeline.results.storing.event_days import EventDay, Resumption
from fo_pipeline.spans import DAY, MICROSECOND, Span, floor, iso
from fo_pipeline.times import instant, nanoseconds

BEFORE_ANY_SCAN = 1.0  # locating first lets a part commit, and so frees what it holds


@dataclass(frozen=True)
class DaysUnderWay:
    before: Resumption
    sightings: dict[np.datetime64, np.ndarray]  # by day
    futures: list[Future]


class LaterDays:
    def __init__(self, plan: Plan, cluster: Cluster, job: bytes) -> None:
        self._plan, self._cluster, self._job = plan, cluster, job

    def start(
        self, before: Resumption, days: dict[np.datetime64, np.ndarray], *, past_losses: bool = False
    ) -> DaysUnderWay:
        """With `past_losses`, a sighting whose data are gone has no size, and is no failure."""
        futures: list[Future] = []
        for day, sightings in days.items():
            arguments = self._job, futures[-1] if futures else before.history, sightings, past_losses
            futures.append(
                self._cluster.submit(work.add_day, *arguments, name=f"rate-{iso(day)}", priority=BEFORE_ANY_SCAN)
            )
        return DaysUnderWay(before, days, futures)

    def start_after(self, opening: Event, track: Track) -> DaysUnderWay:
        first_day, days = days_of(track)
        return self.start(Resumption(EventHistory.of(opening), _last_of(first_day.sightings, min(days))), days)

    def finish(
        self, days: DaysUnderWay, event_id: str, *, is_final: bool
    ) -> tuple[EventHistory, list[EventDay]] | Exception:
        """The history after the last day, and what to store of each day."""
        before, rows = days.before, list[EventDay]()
        for (day, sightings), future in zip(days.sightings.items(), days.futures, strict=True):
            if isinstance(history := self._cluster.outcome(future), Exception):
                return history
            # An audit that resumes at the first day goes through the others too.
            rows.append(self._row(event_id, day, before, is_final=is_final or bool(rows)))
            before = Resumption(history, _last_of(sightings, floor(day, DAY) + DAY))
        return before.history, rows

    def _row(self, event_id: str, day: np.datetime64, before: Resumption, *, is_final: bool) -> EventDay:
        view = Span(day - detect.REACH, floor(day, DAY) + DAY + PAST_A_DAY)
        read = view.padded(scanning.CONTEXT).rounded_out(MICROSECOND)
        return EventDay(
            event_id=event_id,
            event_start=instant(before.history.start),
            start=day,
            read_start=read.start,
            read_end=read.end,
            revision=self._plan.archive.receipt(*read.bounds),
            final=is_final,
            fingerprint=self._plan.settings.fingerprint(),
            before=before,
        )


def _last_of(sightings: np.ndarray, midnight: np.datetime64) -> frozenset[tuple[int, float]]:
    return frozenset(
        sightings[sightings["end_ns"] >= nanoseconds(midnight - detect.REACH)][["start_ns", "frequency_hz"]].tolist()
    )
