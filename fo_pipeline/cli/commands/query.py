from __future__ import annotations

from typing import Annotated

import typer

from fo_pipeline.cli.options import ResultsUrl
from fo_pipeline.cli.printing import EventFormat, print_rows


def query(
    sql: Annotated[str, typer.Argument(metavar="SQL", help='One SELECT in DuckDB\'s dialect; try "SHOW TABLES".')],
    results: ResultsUrl,
    format: EventFormat = "table",
    output: Annotated[
        str | None, typer.Option(metavar="URL", help="Write to this .csv, .json or .parquet file instead.")
    ] = None,
) -> None:
    """Run read-only SQL over the results.

    Tables: events, candidates, modes, ranges, availability, sites, reviews. Views: answers, repeat_sources,
    monthly_sources, daily_coverage, terminal_availability, course, evidence, channels, energy_flow, left_out, wiring,
    marks, resemblances. Times are UTC.
    """
    from fo_pipeline.results.formats import column_names, rows_of, write_file
    from fo_pipeline.results.lake import open_lake

    with open_lake(results) as lake:
        stream = lake.stream(sql)
        if output:
            write_file(stream, output)
        else:
            print_rows(column_names(stream), rows_of(stream), format)
