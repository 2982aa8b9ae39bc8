"""`fo-pipeline demo`."""

from __future__ import annotations

import csv
import shutil
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fo_pipeline.errors import InputError, PipelineError

if TYPE_CHECKING:
    from fo_pipeline.simulate import Forcing, Scenario

_MARKER = ".fo-pipeline-demo"
_OUTPUTS = ("archive.zarr", "results", "report")
_COLUMNS = ("start (UTC)", "planted", "planted Hz", "found Hz", "largest amplitude", "answer", "confidence", "outcome")


def demo(
    output: Annotated[Path, typer.Option(metavar="FOLDER", help="Where to leave its files.")] = Path("fo-demo"),
) -> None:
    """Simulate a grid with planted oscillations, audit its archive, and compare the answers with what was planted."""
    from fo_pipeline.cli.auditing import audit_with_progress, auditing
    from fo_pipeline.cli.printing import print_rows
    from fo_pipeline.report import write_report
    from fo_pipeline.results import event_records
    from fo_pipeline.settings import Settings
    from fo_pipeline.simulate.demo import demo_scenario

    _clear(output)
    scenario = demo_scenario()
    archive, results, report = (str(output / name) for name in _OUTPUTS)
    print(f"Simulating {scenario.duration_s / 3600:g} h of a {len(scenario.grid.buses)}-bus grid.", file=sys.stderr)
    with auditing():
        _write_inputs(scenario, output, archive)
        audit_with_progress(archive, results, Settings(sites=dict(scenario.grid.places)))
    rows = [dict(zip(_COLUMNS, row, strict=True)) for row in _compared(scenario, event_records(results))]
    print_rows(_COLUMNS, rows)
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


def _compared(scenario: Scenario, events: list[dict[str, Any]]) -> Iterator[Sequence[str]]:
    """A row for each planted oscillation, then one for each event that matches none."""
    unmatched = list(events)
    for forcing in scenario.forcings:
        planted = (f"{forcing.kind} at {forcing.site}", f"{forcing.frequency_hz:.3f}")
        event = next((event for event in unmatched if _matches(event, forcing, scenario)), None)
        if event is None:
            yield (str(scenario.at(forcing.start_s))[11:19], *planted, "", "", "", "", "missed")
        else:
            unmatched.remove(event)
            outcome = "unsure" if not event["site"] else "right" if event["site"] == forcing.site else "wrong"
            yield (f"{event['start']:%H:%M:%S}", *planted, *_answer(event), outcome)
    for event in unmatched:
        yield (f"{event['start']:%H:%M:%S}", "nothing", "", *_answer(event), "false event")


def _matches(event: dict[str, Any], forcing: Forcing, scenario: Scenario) -> bool:
    from fo_pipeline.times import instant, seconds_between

    late_s = seconds_between(scenario.at(forcing.start_s), instant(event["start"]))
    return bool(abs(late_s) <= 10 + forcing.ramp_s and abs(event["frequency_hz"] - forcing.frequency_hz) <= 0.02)


def _answer(event: dict[str, Any]) -> Sequence[str]:
    amplitude = f"{event['amplitude']:.0f} {event['amplitude_unit']} at {event['largest_swing_site']}"
    return (f"{event['frequency_hz']:.3f}", amplitude, event["site"] or "inconclusive", f"{event['confidence']:.0%}")
