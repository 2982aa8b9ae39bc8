"""`fo-pipeline analyze`."""

from __future__ import annotations

import logging
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from fo_pipeline.cli import reading
from fo_pipeline.cli.options import MappingFile, MethodName, SettingsFile, SitesFile, SolverName
from fo_pipeline.cli.printing import EventFormat, Format, Row, print_alarms, print_events

if TYPE_CHECKING:
    from fo_pipeline.events import Event

log = logging.getLogger(__name__)

_COMPILING = "Compiling the numerical kernels. It takes some seconds, and later runs reuse them."


def analyze(
    files: reading.Exports,
    format: EventFormat = "table",
    alarms: Annotated[
        bool, typer.Option("--alarms", help="Print the alarms that no event explains, in place of the events.")
    ] = False,
    method: MethodName = None,
    solver: SolverName = None,
    settings: SettingsFile = None,
    sites: SitesFile = None,
    mapping: MappingFile = None,
    start: reading.FileStart = None,
    timezone: reading.Timezone = None,
    date_order: reading.DateOrder = None,
    units: reading.Units = None,
    terminal: reading.TerminalName = None,
    nominal_hz: reading.NominalHz = None,
    rate: reading.Rate = None,
    encoding: reading.Encoding = None,
) -> None:
    """Detect and locate the oscillations in exports, in memory. Nothing is stored.

    The table also shows the alarms that no event explains. JSON and CSV hold the events, or with --alarms those alarms.
    """
    from fo_pipeline import analysis
    from fo_pipeline.compiled import on_first_compile
    from fo_pipeline.errors import InputError
    from fo_pipeline.readers.recordings import read_mapped
    from fo_pipeline.results.rows import alarm_row
    from fo_pipeline.settings import load_settings

    chosen = load_settings(settings, {"method": method, "solver": solver, "sites": sites})
    options = {
        "start": start,
        "timezone": timezone,
        "date_order": date_order,
        "encoding": encoding,
        "terminal": terminal,
    }
    recording = read_mapped(
        files, reading.mapping_from(mapping, units=units, nominal_hz=nominal_hz, rate=rate, **options)
    )
    try:
        with on_first_compile(lambda: print(_COMPILING, file=sys.stderr, flush=True)):
            events, raised = analysis.events_and_alarms(recording, chosen)
    except InputError as error:
        raise InputError(", ".join(map(str, files)), error.cause, error.remedy) from None
    unexplained = [alarm_row(alarm) for alarm in raised if alarm.event_id is None]
    if not alarms:
        _print_findings(events, unexplained, format)
    elif unexplained or format != "table":
        print_alarms(unexplained, format)
    else:
        print("Events explain every alarm." if raised else "No alarms.")


def _print_findings(events: list[Event], unexplained: Sequence[Row], format: Format) -> None:
    """An empty list of events must not pass for a quiet grid."""
    from fo_pipeline.channels.notes import counted

    news = f"{counted(len(unexplained), 'alarm')} that no event explains"
    if not unexplained:
        print_events(events, format)
    elif format != "table":
        print_events(events, format)
        log.warning("The grid swung far and for long: %s. See --alarms.", news)
    else:
        if events:
            print_events(events)
            print()
        print(f"The grid swung far and for long: {news}.")
        print_alarms(unexplained, format)
