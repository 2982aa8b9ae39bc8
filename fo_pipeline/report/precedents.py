"""Earlier events that are like a given one, from the whole store."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fo_pipeline.results.answers import Answer
from fo_pipeline.results.lake import Lake
from fo_pipeline.times import instant

PRECEDENTS_SHOWN = 6
_SAME_BAND = 0.05
# The audit's own counts too: that it was corrected last time, or false, is what an engineer wants to know.
_SOURCE_COLUMNS = (("source_site", "source_beyond"), ("site", "beyond_terminal"))

Source = tuple[str, str | None]


class Precedents:
    def __init__(self, lake: Lake) -> None:
        columns = (
            "event_id, start, duration_s, frequency_hz, amplitude, amplitude_unit, site, beyond_terminal, "
            "review, review_note, reviewer, source_site, source_beyond"
        )
        self._rows = lake.stream(f"SELECT {columns} FROM answers ORDER BY start").read_all().combine_chunks()
        self._hz, self._starts = self._rows["frequency_hz"].to_numpy(), self._rows["start"].to_numpy()
        self._is_reviewed = self._rows["review"].is_valid().to_numpy()
        reviewed = self._rows["event_id"].filter(self._is_reviewed).to_pylist()
        self._reviewed = dict(zip(reviewed, np.flatnonzero(self._is_reviewed).tolist(), strict=True))
        self._by_source: dict[Source, np.ndarray] = {}

    def of(self, event: Answer) -> list[Answer]:
        """The reviewed event whose signature it has; then those of its source and frequency, reviewed ones first."""
        like = [self._reviewed[event["resembles_event"]]] if event["resembles_event"] else []
        same = np.concatenate([np.empty(0, int), *map(self._from, _sources(event))])
        same = same[self._starts[same] < instant(event["start"])]
        near = same[np.abs(self._hz[same] / event["frequency_hz"] - 1) <= _SAME_BAND]
        for is_reviewed in (True, False):
            latest_first = np.sort(near[self._is_reviewed[near] == is_reviewed])[::-1]
            like += latest_first[: len(_SOURCE_COLUMNS) * PRECEDENTS_SHOWN].tolist()  # an event may be there twice
        return self._rows.take(np.array(list(dict.fromkeys(like))[:PRECEDENTS_SHOWN], int)).to_pylist()

    def _from(self, source: Source) -> np.ndarray:
        """The numbers of the rows that have this source."""
        if source not in self._by_source:
            found = np.zeros(len(self._rows), bool)
            for columns in _SOURCE_COLUMNS:
                is_site, is_beyond = map(self._is, columns, source)
                found |= is_site & is_beyond
            self._by_source[source] = np.flatnonzero(found)
        return self._by_source[source]

    def _is(self, column: str, value: str | None) -> np.ndarray:
        return np.asarray(pc.is_in(self._rows[column], pa.array([value], pa.string())))


def _sources(answer: Answer) -> list[Source]:
    both = ((answer[site], answer[beyond]) for site, beyond in _SOURCE_COLUMNS)
    return [source for source in dict.fromkeys(both) if source[0] is not None]
