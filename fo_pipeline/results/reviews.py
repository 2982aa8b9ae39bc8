"""An engineer's marks on events. They are only ever added, and no audit touches them."""

from __future__ import annotations

import difflib
import logging
from datetime import UTC, datetime
from typing import Literal

from fo_pipeline import storage
from fo_pipeline.errors import InputError
from fo_pipeline.results.answers import Answer, find_answer
from fo_pipeline.results.lake import Lake, open_lake
from fo_pipeline.results.likeness import DETUNING
from fo_pipeline.results.schema import REVIEWS
from fo_pipeline.results.storing import spare_reviews
from fo_pipeline.results.storing.delta import Tables, retrying

Status = Literal["confirmed", "corrected", "false", "cleared"]

log = logging.getLogger(__name__)


def mark(
    results: storage.Url, event_id: str, status: Status, *, site: str | None = None, note: str = "", reviewer: str = ""
) -> Answer:
    """Mark an event, and return it as it then stands. A confirmation is of the source that stands now."""
    if status == "corrected" and not (site and site.strip()):
        raise InputError(event_id, "a correction needs the true source", "Name it with --site.")
    if status != "corrected" and site is not None:
        raise InputError(event_id, "only a correction takes a site", "Mark it `corrected`, or leave out --site.")
    with open_lake(results) as lake:
        answer = find_answer(lake, event_id)
        tolerance_hz = _tolerance_hz(lake, answer)
    if site:
        _warn_if_unknown(site, answer)
    source = _standing_source(answer) if status == "confirmed" else (site, None)
    row = {
        "reviewed_at": datetime.now(UTC),
        "event_id": event_id,
        "event_start": answer["start"],
        "event_end": answer["end"],
        "frequency_hz": answer["frequency_hz"],
        "tolerance_hz": tolerance_hz,
        "status": status,
        "site": source[0],
        "beyond_terminal": source[1],
        "note": note,
        "reviewer": reviewer,
    }
    spare_reviews.keep(results, retrying(lambda: _append(Tables(results), row)))
    with open_lake(results) as lake:
        return find_answer(lake, event_id)


def _tolerance_hz(lake: Lake, answer: Answer) -> float:
    """How far a redo may move the event's frequency and keep the mark: never halfway to an event that ran beside it."""
    beside = lake.rows(
        'SELECT frequency_hz FROM stored_outlines WHERE event_id <> ? AND start <= ? AND "end" >= ?',
        [answer["event_id"], answer["end"], answer["start"]],
    )
    halfways = [abs(other["frequency_hz"] - answer["frequency_hz"]) / 2 for other in beside]
    return min([DETUNING * answer["frequency_hz"], *halfways])


def _standing_source(answer: Answer) -> tuple[str | None, str | None]:
    if answer["source_site"] is None:
        return answer["site"], answer["beyond_terminal"]
    return answer["source_site"], answer["source_beyond"]


def _append(tables: Tables, row: dict) -> dict:
    """Marks are numbered as they are committed, since clocks differ between machines."""
    snapshot = tables.open(REVIEWS)
    # A table that was restored may lack marks whose spares are there, and those must not be overwritten.
    taken = [*snapshot.read(columns=["number"])["number"].to_pylist(), *spare_reviews.numbers(tables.url)]
    number = max(taken, default=0) + 1
    snapshot.replace(f"number = {number}", REVIEWS.of([row := {**row, "number": number}]))
    return row


def _warn_if_unknown(site: str, answer: Answer) -> None:
    known = [candidate["site"] for candidate in answer["candidates"]]
    if site not in known:
        near = "".join(f" Did you mean {name!r}?" for name in difflib.get_close_matches(site, known, 1))
        log.warning("%r is not among this event's sites, and is taken as a site with no PMU.%s", site, near)
