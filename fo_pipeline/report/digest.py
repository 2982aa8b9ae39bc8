"""What an audit saw beside its events, as plain sentences for a terminal or an artifact."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from fo_pipeline.results import ResultsStore
from fo_pipeline.results.alarm_listing import running_alarms
from fo_pipeline.results.alarm_wording import Row, alarm_sentence, loud_sentence, unsound_sentence
from fo_pipeline.results.alarms import read_loud_channels, read_unsound_circuits
from fo_pipeline.results.coverage import read_coverage
from fo_pipeline.results.lake import open_lake
from fo_pipeline.results.periods import Period
from fo_pipeline.spans import Span
from fo_pipeline.times import aware

LINES_OF_A_KIND = 10


def digest(results: str, recorded: Sequence[Span], wanted: Span) -> list[str]:
    """`recorded` is what the run stored, and `wanted` all that it was asked for, of which some was audited before."""
    if not ResultsStore(results).ranges():
        return []
    periods = list(map(_period, recorded))
    with open_lake(results) as lake:
        alarms = {one["alarm_id"]: one for period in periods for one in running_alarms(lake, period)}
        loud = {(one["terminal"], one["variable"]): one for span in periods for one in read_loud_channels(lake, span)}
        unsound = {(one["terminal"], one["start"]): one for p in periods for one in read_unsound_circuits(lake, p)}
        unwatched = read_coverage(lake, _period(wanted)).unwatched_text()
    unexplained = [alarm for alarm in alarms.values() if alarm["event_id"] is None]
    unexplained.sort(key=lambda alarm: -alarm["times_limit"])
    return [
        *_lines("Unexplained alarm", unexplained, alarm_sentence, "`fo-pipeline alarms --unexplained`"),
        *_lines("Always loud:", loud.values(), loud_sentence, "the view `loud_channels`"),
        *_lines("Set aside:", unsound.values(), unsound_sentence, "the view `unsound_circuits`"),
        *([f"Of the earlier results, {unwatched}"] if unwatched else []),
    ]


def _period(span: Span) -> Period:
    return aware(span.start), aware(span.end)


def _lines(label: str, rows: Iterable[Row], sentence: Callable[[Row], str], where: str) -> list[str]:
    lines = [f"{label} {sentence(row)}" for row in rows]
    if len(lines) > LINES_OF_A_KIND:
        lines[LINES_OF_A_KIND:] = [f"And {len(lines) - LINES_OF_A_KIND:,} more, which {where} lists."]
    return lines
