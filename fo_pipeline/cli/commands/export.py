from __future__ import annotations

from typing import Annotated

import typer

from fo_pipeline.cli.options import ResultsUrl
from fo_pipeline.errors import InputError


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
