"""`fo.ingest` and `fo.audit`."""

from __future__ import annotations

import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from fo_pipeline.channels.mapping import load_mapping
from fo_pipeline.channels.memory import feed_of
from fo_pipeline.channels.notes import counted, log_notes
from fo_pipeline.errors import InputError
from fo_pipeline.pipeline.intake import ingest as intake
from fo_pipeline.readers.exports import Paths, find_exports
from fo_pipeline.settings import Settings
from fo_pipeline.storage import Url, normalized
from fo_pipeline.times import TimeLike

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger(__name__)


def ingest(
    data: Paths | xr.Dataset,
    archive: Url,
    *,
    overwrite: bool = False,
    scheduler: str | None = None,
    mapping: str | os.PathLike[str] | None = None,
    settings: Settings | None = None,
    **options: Any,
) -> int:
    """Add exports, or a recording in memory, to an archive, creating it if need be. It is safe to repeat.

    Args:
        data: Files, folders, globs or `s3://` URLs; or a dataset over (terminal, time), laid out as `read` returns it.
        archive: A folder or `s3://bucket/key`.
        overwrite: Let these data win where the archive has another value.
        scheduler: The address of a Dask scheduler, whose workers then read the files. By default this process does.
            It always stores a recording itself.
        mapping: As for `read`.
        settings: Of these, only `run` applies, such as how long to wait for a worker. By default, `Settings()`.
        options: The other keywords of `read`, such as `timezone`.

    Returns:
        How many values are new to the archive. Conflicts are logged as warnings.

    Raises:
        InputError: The recording or a file cannot be read. All the files that can be are stored first.
        PipelineError: The archive cannot be reached, or another writer keeps it.

    Example:
        >>> import fo_pipeline as fo
        >>> fo.ingest(fo.read("fo-demo/sample.csv"), "from-python.zarr") > 0
        True
        >>> fo.ingest("fo-demo/sample.csv", "from-python.zarr")
        0
    """
    exports = [feed_of(data)] if isinstance(data, xr.Dataset) else find_exports(data)
    outcomes = list(
        intake.ingest(
            exports,
            archive,
            load_mapping(mapping, **options),
            overwrite=overwrite,
            settings=settings.run if settings else None,
            scheduler=scheduler,
            in_process=not scheduler,
        )
    )
    log_notes([(outcome.where, outcome.notes) for outcome in outcomes])
    if errors := [outcome.error for outcome in outcomes if outcome.error]:
        for error in errors[1:]:
            log.error("%s", error)
        stored = f"Of {counted(len(outcomes), 'export')}, {len(outcomes) - len(errors):,} went in."
        raise InputError(errors[0].where, errors[0].cause, f"{errors[0].remedy} {stored}")
    return sum(outcome.written.added for outcome in outcomes)


def audit(
    archive: Url,
    results: Url,
    *,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    redo: bool = False,
    settings: Settings | None = None,
    mapping: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Audit all that is due in an archive, and store the results, as the command does.

    Without a `scheduler` it starts worker processes, so a script must call it under `if __name__ == "__main__":`.

    Args:
        archive: The Zarr archive, a folder or `s3://bucket/key`.
        results: The results store, which is created if need be.
        start: ISO 8601 text, a datetime or a datetime64; by default, the archive's start.
        end: The same; by default, the archive's end.
        redo: Also redo what was audited under other settings or an older method.
        settings: By default, `Settings()`.
        mapping: A TOML file that describes someone else's archive.
        scheduler: The address of a Dask scheduler.

    Returns:
        All stored events from `start` to `end`, as `load_events` gives them. Its `attrs` have the rest of this run:
        `alarms`, the rows of that table for the time audited; `grew_severe`, the ids of known events that did; and
        `quiet`. Time with no data, an unexplained alarm and an event that grew severe are logged as warnings.

    Raises:
        InputError: The archive or the results are not usable, or belong to others.
        PipelineError: Part of the range failed. The rest is stored, and the next call tries that part again.

    Example:
        >>> import fo_pipeline as fo
        >>> len(fo.audit("fo-demo/archive.zarr", "fo-demo/results"))
        5
    """
    from fo_pipeline.pipeline.audit import run
    from fo_pipeline.pipeline.plan import Plan, Request
    from fo_pipeline.results import load_events

    request = Request(
        archive=normalized(archive),
        results=normalized(results),
        settings=settings or Settings(),
        start=start,
        end=end,
        redo="outdated" if redo else "nothing",
        mapping=Path(mapping) if mapping else None,
        scheduler=scheduler,
    )
    summary = run(Plan.for_run(request), keep_news=True)
    is_warning = summary.has_holes or summary.unexplained_alarms or summary.grew_severe
    log.log(logging.WARNING if is_warning else logging.INFO, "%s", " ".join(summary.sentences()))
    events, grown = load_events(results, start=start, end=end), [event["event_id"] for event in summary.grew_severe]
    events.attrs = {"alarms": summary.alarms, "grew_severe": grown, "quiet": summary.is_quiet}
    summary.mark_told()
    return events
