"""What an engineer should look at first."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from fo_pipeline.report.mode_history import ModeHistory
from fo_pipeline.results.answers import Answer
from fo_pipeline.results.lake import Lake
from fo_pipeline.results.periods import IN_RANGE, Period

ITEMS_SHOWN = 6
LEAST_USABLE = 0.9


@dataclass(frozen=True)
class Attention:
    severe: list[Answer]  # latest first
    new_sources: list[Answer]  # the first event of each that is not minor; the severe ones have their own place
    first_of_source: set[str]  # the ids of all those first events
    new_minor_sources: int
    modes: list[ModeHistory]
    wiring: list[dict[str, Any]]
    unusable: list[dict[str, Any]]

    def __bool__(self) -> bool:
        return any((self.severe, self.new_sources, self.modes, self.wiring, self.unusable))


def is_folded(answer: Answer) -> bool:
    """A severe event never is, however long it has stood; nor is one that an older release left unrated."""
    return bool(answer["severity"] == "minor" or (answer["standing"] and answer["severity"] != "severe"))


def attention_of(
    lake: Lake, span: Period, answers: Sequence[Answer], modes: Sequence[ModeHistory], terminals: list[dict[str, Any]]
) -> Attention:
    """`answers` come latest first, and `terminals` with their usable `share`."""
    real, new = [one for one in answers if one["review"] != "false"], _new_sources(lake, span)
    of_new = [one for one in real if _source(one) in new]
    firsts = {_source(one): one for one in of_new if one["severity"] != "minor"}
    wiring = (
        "SELECT terminal, fault, corrected, count(*) AS events FROM wiring "
        f"WHERE event_id IN (SELECT event_id FROM events WHERE {IN_RANGE}) "
        "GROUP BY ALL ORDER BY events DESC, terminal, fault"
    )
    return Attention(
        severe=[one for one in real if one["severity"] == "severe"],
        new_sources=[one for one in firsts.values() if one["severity"] != "severe"],
        first_of_source={one["event_id"] for one in firsts.values()},
        new_minor_sources=len(set(map(_source, of_new)) - firsts.keys()),
        modes=[mode for mode in modes if mode.is_losing_damping or mode.is_weak],
        wiring=lake.rows(wiring, span),
        unusable=[row for row in terminals if row["share"] < LEAST_USABLE],
    )


def _source(answer: Answer) -> tuple[str | None, str | None]:
    return answer["source_site"], answer["source_beyond"]


def _new_sources(lake: Lake, span: Period) -> set[tuple[str | None, str | None]]:
    """Those with no earlier event in the store. If nothing earlier was audited, none can be called new."""
    sql = (
        "SELECT source_site, source_beyond FROM answers WHERE source_site IS NOT NULL "
        "AND EXISTS (FROM ranges WHERE status = 'audited' AND start < $1) GROUP BY ALL HAVING min(start) >= $1"
    )
    return set(map(_source, lake.rows(sql, span[:1])))
