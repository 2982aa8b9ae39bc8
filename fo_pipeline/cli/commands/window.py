from __future__ import annotations

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fo_pipeline.cli.options import MappingFile, ResultsUrl
from fo_pipeline.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from fo_pipeline.results.answers import Answer

LONGEST_S = 600
TAIL_S = 30


def window(
    event_id: Annotated[str, typer.Argument(metavar="ID", help="The id that `events` or `alarms` shows.")],
    results: ResultsUrl,
    output: Annotated[str, typer.Option(metavar="URL", help="A .csv file, or a new .zarr archive.")],
    before: Annotated[float, typer.Option(min=0, max=7200, metavar="SECONDS", help="Before its start.")] = 300,
    after: Annotated[
        float | None,
        typer.Option(
            min=1,
            max=7200,
            metavar="SECONDS",
            help=f"After its start.  [default: to {TAIL_S} s past its end, at most {LONGEST_S}]",
        ),
    ] = None,
    archive: Annotated[
        str | None, typer.Option(metavar="URL", help="Where the archive is now.  [default: where it was audited]")
    ] = None,
    mapping: MappingFile = None,
) -> None:
    """Export the raw measurements around one event or alarm.

    `analyze` and `ingest` read the CSV with no options; xarray opens the Zarr.
    """
    from fo_pipeline.results.alarms import find_alarm
    from fo_pipeline.results.answers import find_answer
    from fo_pipeline.results.lake import open_lake

    if Path(output).suffix.lower() not in (".csv", ".zarr"):
        raise InputError(output, "its format is not known", "End the name in .csv or .zarr.")
    with open_lake(results) as lake:
        event = (find_alarm if event_id.endswith("-alarm") else find_answer)(lake, event_id)
    after = after or min(event["duration_s"] + TAIL_S, LONGEST_S)
    recording = _read(event, archive, mapping, before, after)
    _write(recording, output)
    print(f"Wrote {recording.sizes['time']:,} frames of {recording.sizes['terminal']} terminals to {output}")


def _read(event: Answer, archive: str | None, mapping: Path | None, before: float, after: float) -> xr.Dataset:
    from fo_pipeline.archive import open_archive
    from fo_pipeline.times import duration, instant

    url, start = archive or event["archive"], instant(event["start"])
    opened = open_archive(url, mapping or (Path(event["mapping"]) if event["mapping"] else None))
    recording = opened.read(start - duration(before), start + duration(after))
    if recording.sizes["time"] < 2:
        raise InputError(url, "it does not hold the time of this event or alarm", "Name the right one with --archive.")
    return recording


def _write(recording: xr.Dataset, output: str) -> None:
    from fo_pipeline import storage
    from fo_pipeline.archive import write_recording
    from fo_pipeline.readers import write_csv

    if Path(output).suffix.lower() == ".csv":
        with tempfile.TemporaryDirectory() as folder:
            scratch = Path(folder, "window.csv")
            write_csv(recording, scratch)
            storage.write_bytes(output, scratch.read_bytes())
        return
    store, path = storage.filesystem(output)
    with storage.reaching(output):
        if store.exists(path):
            raise InputError(output, "it exists, and the window would be mixed into it", "Give a new name.")
    write_recording(output, recording)
