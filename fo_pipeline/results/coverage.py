"""What was audited in a range of time, and what was not."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import datetime

from fo_pipeline.results.lake import Lake
from fo_pipeline.results.periods import OpenPeriod
from fo_pipeline.results.wording import duration_text
from fo_pipeline.spans import subtracted

_BLIND = {"no_data": "had no usable data", "failed": "failed to be audited", "not_audited": "has not been audited"}


@dataclass(frozen=True)
class Stretch:
    start: datetime
    end: datetime
    status: str  # audited, no_data, failed or not_audited
    error: str | None = None
    unwatched: bool = False  # audited by a release that raised no alarms, so there may have been some

    @property
    def seconds(self) -> float:
        return (self.end - self.start).total_seconds()


@dataclass(frozen=True)
class Coverage:
    stretches: list[Stretch]  # in order, with no gap between them; none if nothing is known of an open range

    def seconds(self, status: str) -> float:
        return sum(stretch.seconds for stretch in self.stretches if stretch.status == status)

    @property
    def unwatched_s(self) -> float:
        return sum(stretch.seconds for stretch in self.stretches if stretch.unwatched)

    def unwatched_text(self) -> str:
        """A sentence on the audited time in which an alarm would have been missed; empty if there is none."""
        if not self.unwatched_s:
            return ""
        return f"{duration_text(self.unwatched_s)} was audited with no watch for alarms; `audit --redo` looks for them."

    def blind_spots(self) -> str:
        """A sentence on the time in which an event would have been missed; empty if there is none."""
        if not self.stretches:
            return "Nothing in this range has been audited."
        parts = [f"{duration_text(time)} {what}" for status, what in _BLIND.items() if (time := self.seconds(status))]
        return f"Of this range, {'; '.join(parts)}." if parts else ""


def read_coverage(lake: Lake, bounds: OpenPeriod) -> Coverage:
    """An open end of the range closes at the last, or first, record."""
    rows = lake.rows(
        'SELECT greatest(start, $1) AS start, least("end", $2) AS "end", status, error, '
        "status = 'audited' AND alarms_watched IS NOT true AS unwatched FROM ranges "
        'WHERE coalesce("end" > $1, true) AND coalesce(start < $2, true) ORDER BY start',
        bounds,
    )
    known = [Stretch(**row) for row in rows if row["start"] < row["end"]]
    start, end = bounds
    if known:
        start, end = start or known[0].start, end or known[-1].end
    if start is None or end is None:
        return Coverage([])
    gaps = subtracted([(start, end)], ((stretch.start, stretch.end) for stretch in known))
    stretches: list[Stretch] = []
    for stretch in sorted([*known, *(Stretch(*gap, "not_audited") for gap in gaps)], key=lambda item: item.start):
        if stretches and replace(stretches[-1], start=stretch.start, end=stretch.end) == stretch:
            stretches[-1] = replace(stretches[-1], end=stretch.end)
        else:
            stretches.append(stretch)
    return Coverage(stretches)
