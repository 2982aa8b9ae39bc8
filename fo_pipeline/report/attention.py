"""What an engineer should look at first."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from fo_pipeline.report.mode_history import ModeHistory
from fo_pipeline.results.alarms import read_unsound_circuits
from fo_pipeline.results.answers import Answer
from fo_pipeline.results.lake import Lake
from fo_pipeline.results.periods import IN_RANGE, Period

ITEMS_SHOWN = 6
LEAST_USABLE = 0.9
_BUILDING_UP = timedelta(hours=1)  # an event that is severe this soon is simply a severe event


@dataclass(frozen=True)
class Attention:
    alarms: list[dict[str, Any]]  # those that no event explains, the largest first
    grew_severe: list[Answer]  # known oscillations that became severe in the range, the latest to do so first
    severe: list[Answer]  # the other severe events, latest first
    running_on: list[Answer]  # the rest of those that began before the range and still run
    new_sources: list[Answer]  # the first event of each that is not minor; the severe ones have their own place
    first_of_source: set[str]  # the ids of all those first events
    new_minor_sources: int
    modes: list[ModeHistory]
    wiring: list[dict[str, Any]]
    unusable: list[dict[str, Any]]
    unsound: list[dict[str, Any]]  # spells of circuits that were out of service or swapped, latest first

    def __bool__(self) -> bool:
        swings = self.alarms, self.grew_severe, self.severe, self.new_sources, self.running_on
        return any((*swings, self.modes, self.wiring, self.unusable, self.unsound))


def is_folded(answer: Answer) -> bool:
    """A severe event never is, however long it has stood; nor is one that an older release left unrated."""
    return bool(answer["severity"] == "minor" or (answer["standing"] and answer["severity"] != "severe"))


def attention_of(
    lake: Lake,
    span: Period,
    answers: Sequence[Answer],
    alarms: list[dict[str, Any]],
    modes: Sequence[ModeHistory],
    terminals: list[dict[str, Any]],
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
    severe = [one for one in real if one["severity"] == "severe"]
    earlier = [one for one in real if one["ongoing"] and one["start"] < span[0] and one["severity"] != "severe"]
    unsound = sorted(read_unsound_circuits(lake, span), key=lambda spell: spell["end"], reverse=True)
    set_aside = {spell["terminal"] for spell in unsound}
    return Attention(
        alarms=alarms,
        grew_severe=sorted((one for one in severe if _grew_severe(one, span)), key=lambda one: one["severe_from"])[
            ::-1
        ],
        severe=[one for one in severe if not _grew_severe(one, span)],
        running_on=sorted(earlier, key=is_folded),
        new_sources=[one for one in firsts.values() if one["severity"] != "severe"],
        first_of_source={one["event_id"] for one in firsts.values()},
        new_minor_sources=len(set(map(_source, of_new)) - firsts.keys()),
        modes=[mode for mode in modes if mode.is_losing_damping or mode.is_weak],
        wiring=lake.rows(wiring, span),
        unusable=[row for row in terminals if row["share"] < LEAST_USABLE and row["terminal"] not in set_aside],
        unsound=unsound,
    )


def _grew_severe(answer: Answer, span: Period) -> bool:
    if (since := answer["severe_from"]) is None or not span[0] <= since < span[1]:
        return False
    return bool(answer["start"] < span[0] or since - answer["start"] > _BUILDING_UP)


def _source(answer: Answer) -> tuple[str | None, str | None]:
    return answer["source_site"], answer["source_beyond"]


def _new_sources(lake: Lake, span: Period) -> set[tuple[str | None, str | None]]:
    """Those with no earlier event in the store. If nothing earlier was audited, none can be called new."""
    sql = (
        "SELECT source_site, source_beyond FROM answers WHERE source_site IS NOT NULL "
        "AND EXISTS (FROM ranges WHERE status = 'audited' AND start < $1) GROUP BY ALL HAVING min(start) >= $1"
    )
    return set(map(_source, lake.rows(sql, span[:1])))
