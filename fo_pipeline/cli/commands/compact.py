from __future__ import annotations

from typing import Annotated

import typer

from fo_pipeline.cli.options import ResultsUrl
from fo_pipeline.cli.printing import print_rows


def compact(
    results: ResultsUrl,
    keep_hours: Annotated[
        int, typer.Option(min=0, help="Keep replaced files this long. Use 0 only while nothing else reads or writes.")
    ] = 168,
) -> None:
    """Join small files and delete unused ones.

    No row changes. The nightly audit does this by itself.
    """
    from fo_pipeline.results import ResultsStore
    from fo_pipeline.results.lake import open_lake

    with open_lake(results):  # refuses a mistyped URL, where compacting would create a store
        done = ResultsStore(results).compact(keep_hours=keep_hours)
    print_rows(list(vars(done[0])), map(vars, done))
