"""Whether a period was quiet. Silence alone does not say so: it must have been watched, through usable data."""

from __future__ import annotations

from dataclasses import dataclass

from fo_pipeline.results.alarm_listing import RUNNING, RUNNING_ALARM
from fo_pipeline.results.coverage import Coverage, read_coverage
from fo_pipeline.results.lake import Lake
from fo_pipeline.results.periods import IN_RANGE, OpenPeriod
from fo_pipeline.results.wording import percent

# Of the median terminal's frames. A fleet always has some dead circuits and loses a few frames in a hundred, but an
# outage of most PMUs hides whatever happened in it.
LEAST_USABLE_SHARE = 0.9


@dataclass(frozen=True)
class GridState:
    events: int  # that ran in the period and are not marked false, wherever they started
    alarms: int
    unexplained_alarms: int
    coverage: Coverage
    usable_share: float  # of the median terminal's frames

    @property
    def is_quiet(self) -> bool:
        return not (self.events or self.alarms or self.doubts())

    def doubts(self) -> list[str]:
        """Sentences on why something may have gone unseen."""
        doubts = [self.coverage.blind_spots(), self.coverage.unwatched_text()]
        if self.coverage.seconds("audited") and self.usable_share < LEAST_USABLE_SHARE:
            doubts.append(f"Half of the terminals or more had at most {percent(self.usable_share)} of usable frames.")
        return [doubt for doubt in doubts if doubt]


def grid_state(lake: Lake, bounds: OpenPeriod) -> GridState:
    (counts,) = lake.rows(
        f"""SELECT count(*) AS alarms, count(*) - count(event_id) AS unexplained_alarms, (
            SELECT count(*) FROM stored_outlines LEFT JOIN marks USING (event_id)
            WHERE status IS DISTINCT FROM 'false' AND {RUNNING}
        ) AS events, (
            SELECT coalesce(median(share), 0)::DOUBLE FROM (
                SELECT sum(usable_frames) / sum(frames) AS share
                FROM (
                    SELECT terminal, unnest(pieces, max_depth := 2) FROM availability
                    WHERE coalesce(day >= $1::TIMESTAMPTZ::DATE, true) AND coalesce(day <= $2::TIMESTAMPTZ::DATE, true)
                )
                WHERE {IN_RANGE} GROUP BY terminal
            )
        ) AS usable_share
        FROM alarms WHERE {RUNNING_ALARM}""",
        bounds,
    )
    return GridState(coverage=read_coverage(lake, bounds), **counts)
