"""Earlier events that are like a given one, from the whole store."""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice

from fo_pipeline.results.answers import Answer
from fo_pipeline.results.lake import Lake

PRECEDENTS_SHOWN = 6
_SAME_BAND = 0.05


class Precedents:
    def __init__(self, lake: Lake) -> None:
        columns = (
            "event_id, start, duration_s, frequency_hz, amplitude, amplitude_unit, site, beyond_terminal, "
            "review, review_note, reviewer, source_site, source_beyond"
        )
        self._by_id = {row["event_id"]: row for row in lake.rows(f"SELECT {columns} FROM answers ORDER BY start")}
        self._by_source: dict[tuple[str, str | None, bool], list[Answer]] = defaultdict(list)
        for row in self._by_id.values():
            for source in _sources(row):
                self._by_source[*source, bool(row["review"])].append(row)

    def of(self, event: Answer) -> list[Answer]:
        """The reviewed event whose signature it has; then those of its source and frequency, reviewed ones first."""
        like: list[Answer] = [self._by_id[event["resembles_event"]]] if event["resembles_event"] else []
        for is_reviewed in (True, False):
            near = [one for source in _sources(event) for one in self._latest_before(event, (*source, is_reviewed))]
            like += sorted(near, key=lambda one: one["start"], reverse=True)
        return list({one["event_id"]: one for one in like}.values())[:PRECEDENTS_SHOWN]

    def _latest_before(self, event: Answer, key: tuple[str, str | None, bool]) -> Iterator[Answer]:
        events = self._by_source.get(key, [])
        earlier = (
            events[n] for n in reversed(range(bisect_left(events, event["start"], key=lambda one: one["start"])))
        )
        near = (one for one in earlier if abs(one["frequency_hz"] / event["frequency_hz"] - 1) <= _SAME_BAND)
        return islice(near, PRECEDENTS_SHOWN)


def _sources(answer: Answer) -> list[tuple[str, str | None]]:
    """The audit's own counts too: that it was corrected last time, or false, is what an engineer wants to know."""
    both = (answer["source_site"], answer["source_beyond"]), (answer["site"], answer["beyond_terminal"])
    return [source for source in dict.fromkeys(both) if source[0] is not None]
