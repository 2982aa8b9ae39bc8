"""`fo-pipeline analyze`."""

from __future__ import annotations

import sys

from fo_pipeline.cli import reading
from fo_pipeline.cli.options import MappingFile, MethodName, SettingsFile, SitesFile, SolverName
from fo_pipeline.cli.printing import EventFormat

_COMPILING = "Compiling the numerical kernels. It takes some seconds, and later runs reuse them."


def analyze(
    files: reading.Exports,
    format: EventFormat = "table",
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
    """Detect and locate the oscillations in exports, in memory. Nothing is stored."""
    from fo_pipeline import analysis
    from fo_pipeline.cli.printing import print_events
    from fo_pipeline.compiled import on_first_compile
    from fo_pipeline.errors import InputError
    from fo_pipeline.readers.recordings import read_mapped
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
            events = analysis.analyze(recording, settings=chosen)
    except InputError as error:
        raise InputError(", ".join(map(str, files)), error.cause, error.remedy) from None
    print_events(events, format)
