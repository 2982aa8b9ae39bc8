"""`fo-pipeline query`, and `export`, which is the query for a whole table."""

from __future__ import annotations

from typing import Annotated

import typer

from fo_pipeline.cli.options import ResultsUrl
from fo_pipeline.cli.printing import EventFormat, print_rows
from fo_pipeline.errors import InputError


def query(
    sql: Annotated[str, typer.Argument(metavar="SQL", help='One SELECT in DuckDB\'s dialect; try "SHOW TABLES".')],
    results: ResultsUrl,
    format: EventFormat = "table",
    output: Annotated[
        str | None, typer.Option(metavar="URL", help="Write to this .csv, .json or .parquet file instead.")
    ] = None,
) -> None:
    """Run read-only SQL over the results.

    Tables: events, candidates, alarms, loud_hours, unsound_hours, modes, ranges, availability, sites, reviews. Views:
    answers, repeat_sources, monthly_sources, daily_coverage, terminal_availability, loud_channels, unsound_circuits,
    course, evidence, channels, energy_flow, left_out, wiring, marks, resemblances. Times are UTC.
    """
    from fo_pipeline.results.formats import column_names, rows_of, write_file
    from fo_pipeline.results.lake import open_lake

    with open_lake(results) as lake:
        stream = lake.stream(sql)
        if output:
            write_file(stream, output)
        else:
            print_rows(column_names(stream), rows_of(stream), format)


def export(
    results: ResultsUrl,
    output: Annotated[str, typer.Option(metavar="URL", help="A file whose name ends in .csv, .json or .parquet.")],
    table: Annotated[str, typer.Argument(metavar="[TABLE]", help="Any table or view that `query` has.")] = "answers",
) -> None:
    """Write a whole table to CSV, JSON or Parquet.

    The default, answers, is the events with their review marks. For part of a table use `query --output`.
    """
    from fo_pipeline.results.formats import write_file
    from fo_pipeline.results.lake import open_lake

    with open_lake(results) as lake:
        if table not in (names := lake.names()):
            raise InputError(repr(table), "there is no such table", f"Choose one of {', '.join(names)}.")
        write_file(lake.stream(f"FROM {table}"), output)
    print(f"Wrote {table} to {output}")
