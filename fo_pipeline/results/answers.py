"""Stored events with their review marks, chosen by time, site, frequency, confidence and severity."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, get_args

import pandas as pd

from fo_pipeline import storage
from fo_pipeline.errors import InputError
from fo_pipeline.events import Severity
from fo_pipeline.results.lake import Lake, open_lake
from fo_pipeline.results.periods import OpenPeriod, bounds
from fo_pipeline.times import TimeLike

Answer = Mapping[str, Any]  # a row of the `answers` view


@dataclass(frozen=True, kw_only=True)
class Selection:
    start: TimeLike | None = None
    end: TimeLike | None = None
    site: str | None = None
    min_hz: float | None = None
    max_hz: float | None = None
    min_confidence: float | None = None
    min_severity: Severity | None = None
    standing: bool | None = None

    def __post_init__(self) -> None:
        if self.min_severity not in (None, *get_args(Severity)):
            remedy = f"Choose one of {', '.join(get_args(Severity))}."
            raise InputError("the least severity", f"{self.min_severity!r} is not a severity", remedy)
        if self.min_confidence is not None and not 0 <= self.min_confidence <= 1:
            raise InputError("the least confidence", f"{self.min_confidence} is not from 0 to 1", "Write 90% as 0.9.")
        if self.min_hz is not None and self.max_hz is not None and self.min_hz > self.max_hz:
            raise InputError("the frequencies", f"{self.min_hz} Hz is above {self.max_hz} Hz", "Swap them.")

    @property
    def period(self) -> OpenPeriod:
        return bounds(self.start, self.end)

    def sql(self, columns: str = "*") -> tuple[str, list[Any]]:
        start, end = self.period
        tests = {
            "start >= ?": start,
            "start < ?": end,
            "source_site = ?": None if self.site is None else str(self.site),
            "frequency_hz >= ?": self.min_hz,
            "frequency_hz <= ?": self.max_hz,
            "confidence >= ?": self.min_confidence,
            "at_least(severity, ?)": self.min_severity,
            "coalesce(standing = ?, true)": self.standing,
        }
        given = {test: value for test, value in tests.items() if value is not None}
        where = " AND ".join(given) or "true"
        return f"SELECT {columns} FROM answers WHERE {where} ORDER BY start, event_id", list(given.values())


def load_events(
    results: storage.Url,
    *,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    site: str | None = None,
    min_hz: float | None = None,
    max_hz: float | None = None,
    min_confidence: float | None = None,
    min_severity: Severity | None = None,
    standing: bool | None = None,
) -> pd.DataFrame:
    """Load stored events with their candidates and review marks.

    Args:
        results: The results store, a folder or an `s3://` URL.
        start: Only events that start at this time or later. A time that names no zone is UTC.
        end: Only events that start before this time.
        site: Only events with this source, after review. An inconclusive or false event has none.
        min_hz: The lowest frequency, in Hz.
        max_hz: The highest frequency, in Hz.
        min_confidence: The least confidence, from 0 to 1.
        min_severity: "minor", "moderate" or "severe". An event stored with no severity passes this and `standing`.
        standing: True for only the lines that have stood for days, and False for all but those.

    Returns:
        One row for each event, in order of start, with the columns of the `answers` view.

    Raises:
        InputError: There is no results store at that place, or the filters contradict each other.
        PipelineError: The store cannot be reached.

    Example:
        >>> import fo_pipeline as fo
        >>> fo.load_events("fo-demo/results", min_hz=1.5)["source_site"].tolist()
        ['Plant08']
    """
    selection = Selection(
        start=start,
        end=end,
        site=site,
        min_hz=min_hz,
        max_hz=max_hz,
        min_confidence=min_confidence,
        min_severity=min_severity,
        standing=standing,
    )
    with open_lake(results) as lake:
        lake.focus(selection.period)
        return lake.frame(*selection.sql())


def event_records(results: storage.Url, **filters: Any) -> list[dict[str, Any]]:
    """The same rows as plain dictionaries."""
    selection = Selection(**filters)
    with open_lake(results) as lake:
        lake.focus(selection.period)
        return lake.rows(*selection.sql())


def find_answer(lake: Lake, event_id: str) -> Answer:
    if rows := lake.rows("FROM answers WHERE event_id = ?", [event_id]):
        return rows[0]
    raise InputError(repr(event_id), "no stored event has this id", "`fo-pipeline events` lists the ids.")
