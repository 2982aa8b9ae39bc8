"""`fo-pipeline demo`."""

from __future__ import annotations

import csv
import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fo_pipeline.errors import InputError, PipelineError

if TYPE_CHECKING:
    from fo_pipeline.simulate import Scenario

_MARKER = ".fo-pipeline-demo"
_OUTPUTS = ("archive.zarr", "results", "report")


def demo(
    output: Annotated[Path, typer.Option(metavar="FOLDER", help="Where to leave its files.")] = Path("fo-demo"),
) -> None:
    """Audit a simulated grid, to see what the product does.

    It plants oscillations and other disturbances, and says what became of each.
    """
    from fo_pipeline.cli.auditing import audit_with_progress, auditing
    from fo_pipeline.cli.demo_outcomes import Outcome, outcomes
    from fo_pipeline.cli.printing import print_rows
    from fo_pipeline.report import write_report
    from fo_pipeline.results import event_records, query
    from fo_pipeline.settings import Settings
    from fo_pipeline.simulate.demo import demo_scenario

    _clear(output)
    scenario = demo_scenario()
    archive, results, report = (str(output / name) for name in _OUTPUTS)
    print(f"Simulating {scenario.duration_s / 3600:g} h of a {len(scenario.grid.buses)}-bus grid.", file=sys.stderr)
    with auditing():
        _write_inputs(scenario, output, archive)
        audit_with_progress(archive, results, Settings(sites=dict(scenario.grid.places)))
    modes = query("SELECT frequency_hz, damping_ratio, damping_error FROM modes", results).to_dict("records")
    rows = [outcome._asdict() for outcome in outcomes(scenario, event_records(results), modes)]
    print_rows(Outcome._fields, rows)
    print(f"\nReport: {write_report(results, report)}\nEvents: fo-pipeline events --results {results}")
    if any(row["outcome"] != "right" for row in rows):
        raise PipelineError("the audit did not find exactly what was planted")


def _clear(output: Path) -> None:
    """Only a folder that an earlier demo made is ever emptied."""
    if output.exists() and any(output.iterdir()) and not (output / _MARKER).exists():
        raise InputError(output, "it holds files that no demo wrote", "Give a new or empty folder with --output.")
    output.mkdir(parents=True, exist_ok=True)
    (output / _MARKER).touch()
    for name in _OUTPUTS:
        shutil.rmtree(output / name, ignore_errors=True)


def _write_inputs(scenario: Scenario, output: Path, archive: str) -> None:
    """The archive, and a sample export and a site table to try the other commands on."""
    from fo_pipeline.archive import write_recording
    from fo_pipeline.readers import write_csv

    recording, onset_s = scenario.recording(), scenario.forcings[0].start_s
    write_recording(archive, recording)
    write_csv(recording.sel(time=slice(scenario.at(onset_s - 150), scenario.at(onset_s + 90))), output / "sample.csv")
    with (output / "sites.csv").open("w", newline="") as file:
        rows = [(name, site.area, site.latitude, site.longitude) for name, site in scenario.grid.places.items()]
        csv.writer(file).writerows([("site", "area", "latitude", "longitude"), *rows])
