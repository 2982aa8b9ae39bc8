"""Print events, alarms and query results. Users' text is never read as markup or as a terminal's control codes."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime, tzinfo
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

if TYPE_CHECKING:
    from fo_pipeline.events import Event

Format = Literal["table", "json", "csv"]
EventFormat = Annotated[Format, typer.Option("--format", help="How to print the rows.")]
Row = Mapping[str, Any]

CANDIDATES_SHOWN = 3
CSV_COLUMNS = (
    *("event_id", "start", "end", "duration_s", "frequency_hz", "amplitude", "amplitude_unit", "verdict", "site"),
    *("beyond_terminal", "confidence", "summary", "control_hint", "method", "onset_seen", "ongoing"),
)
REVIEW_COLUMNS = ("review", "source_site", "source_beyond", "review_note")
# These come last, so that no earlier column moves.
RATING_COLUMNS = ("severity", "standing", "resonant_mode_hz", "resonant_mode_damping", "alias_of_hz")
RESEMBLANCE_COLUMNS = ("resembles_event", "resembles_site", "resembles_beyond")
ALARM_COLUMNS = (
    *("alarm_id", "start", "end", "duration_s", "band", "frequency_hz", "peak", "peak_unit", "peak_time"),
    *("times_limit", "site_count", "event_id", "ongoing", "standing"),
)


def print_events(events: Iterable[Event], format: Format = "table") -> None:
    from fo_pipeline.results.rows import event_row

    print_answers(map(event_row, events), format)


def print_answers(answers: Iterable[Row], format: Format, *, reviewed: bool = False, zone: tzinfo = UTC) -> None:
    from fo_pipeline.results import formats

    answers = ({name: _in_zone(value, zone) for name, value in answer.items()} for answer in answers)
    if format == "json":
        formats.write_json(answers, sys.stdout)
    elif format == "csv":
        ranks = range(1, CANDIDATES_SHOWN + 1)
        ranked = [f"{name}_{rank}" for rank in ranks for name in ("candidate", "probability")]
        names = [*CSV_COLUMNS, *ranked, *(REVIEW_COLUMNS if reviewed else ()), *RATING_COLUMNS]
        names += RESEMBLANCE_COLUMNS if reviewed else ()
        formats.write_csv(names, map(_with_ranked_columns, answers), sys.stdout)
    else:
        _print_event_table(list(answers), zone)


def print_alarms(alarms: Sequence[Row], format: Format, *, zone: tzinfo = UTC) -> None:
    from fo_pipeline.results import formats
    from fo_pipeline.results.alarm_wording import SITES_NAMED, seen_text

    alarms = [{name: _in_zone(value, zone) for name, value in alarm.items()} for alarm in alarms]
    if format == "json":
        formats.write_json(alarms, sys.stdout)
    elif format == "csv":
        ranked = [f"site_{rank}" for rank in range(1, SITES_NAMED + 1)]
        rows = ({**one, **dict(zip(ranked, (s["site"] for s in one["sites"]), strict=False))} for one in alarms)
        formats.write_csv([*ALARM_COLUMNS, *ranked], rows, sys.stdout)
    else:
        names = ("Alarm", f"Start ({zone})", "Duration", "Band", "Hz", "Peak RMS", "Times limit", "Explained by")
        header, rule, *lines = _aligned(names, [_alarm_cells(alarm, zone) for alarm in alarms], {2, 4, 5, 6})
        print(header, rule, sep="\n")
        for line, alarm in zip(lines, alarms, strict=True):
            print(line, f"    Seen most at {printable(seen_text(alarm))}.", sep="\n")


def print_rows(names: Sequence[str], rows: Iterable[Row], format: Format = "table") -> None:
    from fo_pipeline.results import formats

    if format == "json":
        formats.write_json(rows, sys.stdout)
    elif format == "csv":
        formats.write_csv(names, rows, sys.stdout)
    else:
        values = [[formats.jsonable(row[name]) for name in names] for row in rows]
        numeric = {column for row in values for column, value in enumerate(row) if type(value) in (int, float)}
        print("\n".join(_aligned(names, [[_cell(value) for value in row] for row in values], numeric)))


def printable(text: str) -> str:
    r"""
    >>> print(printable("a\x1b[31m"))
    a\x1b[31m
    """
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def _in_zone(value: Any, zone: tzinfo) -> Any:
    return value.astimezone(zone) if isinstance(value, datetime) else value


def _print_event_table(answers: Sequence[Row], zone: tzinfo) -> None:
    if not answers:
        print("No events.")
        return
    names = ("Event", f"Start ({zone})", "Duration", "Hz", "Amplitude", "Severity", "Confidence", "Source")
    header, rule, *lines = _aligned(names, [_event_cells(answer, zone) for answer in answers], {2, 3, 4, 6})
    print(header, rule, sep="\n")
    for line, answer in zip(lines, answers, strict=True):
        print(line, *(f"    {printable(detail)}" for detail in _event_details(answer)), sep="\n")


def _event_cells(answer: Row, zone: tzinfo) -> list[str]:
    from fo_pipeline.results.wording import duration_text, figure, moment, percent, severity_text, standing_source

    review = answer.get("review")
    # The confidence is in the audit's own answer: it would mislead beside no source, or beside another one.
    stands = answer["site"] is not None and answer.get("source_site", answer["site"]) == answer["site"]
    return [
        answer["event_id"],
        moment(answer["start"], zone),
        duration_text(answer["duration_s"]) + ("+" if answer["ongoing"] else ""),
        f"{answer['frequency_hz']:.3f}",
        f"{figure(answer['amplitude'])} {answer['amplitude_unit']}",
        severity_text(answer),
        percent(answer["confidence"]) if stands else "-",
        standing_source(answer) + (f" ({review})" if review in ("confirmed", "corrected") else ""),
    ]


def _event_details(answer: Row) -> Iterable[str]:
    from fo_pipeline.results.wording import percent, resemblance_text

    if answer.get("review_note"):
        yield f"Review: {answer['review_note']}"
    yield ("Before review: " if answer.get("review") else "") + answer["summary"]
    if resemblance := resemblance_text(answer):
        yield resemblance
    if shown := answer["candidates"][:CANDIDATES_SHOWN]:
        yield "Candidates: " + ", ".join(f"{item['site']} ({percent(item['probability'])})" for item in shown)


def _alarm_cells(alarm: Row, zone: tzinfo) -> list[str]:
    from fo_pipeline.results.wording import duration_text, figure, moment

    return [
        alarm["alarm_id"],
        moment(alarm["start"], zone),
        duration_text(alarm["duration_s"]) + ("+" if alarm["ongoing"] or alarm["standing"] else ""),
        alarm["band"],
        figure(alarm["frequency_hz"]),
        f"{figure(alarm['peak'])} {alarm['peak_unit']}",
        f"{alarm['times_limit']:.1f}",
        alarm["event_id"] or "no event",
    ]


def _with_ranked_columns(answer: Row) -> Row:
    row = dict(answer)
    for rank, candidate in enumerate(answer["candidates"][:CANDIDATES_SHOWN], 1):
        row |= {f"candidate_{rank}": candidate["site"], f"probability_{rank}": candidate["probability"]}
    return row


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}" if abs(value) < 1e5 else f"{value:.0f}"
    text = "" if value is None else str(value)
    return f"({len(value)} items)" if isinstance(value, list | dict) and len(text) > 60 else text


def _aligned(header: Sequence[str], rows: Sequence[Sequence[str]], right: set[int]) -> list[str]:
    """Lines of a plain table. Nothing is wrapped or cut, so that an id can be copied and searched for."""
    from rich.cells import cell_len

    table = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*table, strict=True)]
    table.insert(1, ["-" * width for width in widths])

    def padded(column: int, cell: str) -> str:
        space = " " * (widths[column] - cell_len(cell))
        return space + cell if column in right else cell + space

    return ["  ".join(padded(*item) for item in enumerate(row)).rstrip() for row in table]
