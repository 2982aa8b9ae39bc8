"""`ingest` and `inspect`, as a user runs them."""

import json
import signal
import subprocess

import numpy as np
import pytest

from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.pipeline.intake.ingest import ingest
from fo_pipeline.readers import write_csv
from fo_pipeline.readers.exports import find_exports
from tests.support import exports
from tests.support.command import COMMAND, fo_pipeline
from tests.support.exports import assert_same, channels, everything, one_pmu_table, sample, stamps, table, write_rows
from tests.support.processes import wait_until


def test_a_bad_file_does_not_stop_the_rest_and_the_exit_code_says_so(tmp_path):
    recording, archive = sample(), tmp_path / "pmu.zarr"
    for name in recording.terminal.values:
        write_rows(tmp_path / f"{name}.csv", one_pmu_table(recording.sel(terminal=[name])))
    (tmp_path / "FIR.csv").write_text("Sorry, the export failed")
    done = fo_pipeline("ingest", tmp_path, "--archive", archive, expect=1)
    assert "Ingested 2 of 3 exports: 900 new values." in done.stdout
    assert "FIR.csv" in done.stderr
    assert done.stderr.count("read as UTC") == 1
    assert_same(everything(archive), recording)
    fo_pipeline("ingest", tmp_path / "FIR.csv", "--archive", tmp_path / "other.zarr", expect=2)


def test_a_conflict_is_reported_and_wins_only_on_request(tmp_path):
    recording, archive = sample(), tmp_path / "pmu.zarr"
    mended = recording.copy(deep=True)
    mended["im"][1, 30] = 77

    def add(data, **options):
        write_csv(data, tmp_path / "a.csv")
        (outcome,) = ingest(find_exports(tmp_path / "a.csv"), archive, Mapping(), **options)
        return outcome

    add(recording)
    (warning,) = add(mended).notes.warnings
    assert "1 value in conflict: im of 'OAK' at 2026-03-17T06:00:01.000Z" in warning
    assert_same(everything(archive), recording)
    assert add(mended, overwrite=True).written.conflicting == 1
    assert_same(everything(archive), mended)


def test_a_new_archive_takes_the_rate_of_most_terminals(tmp_path):
    write_csv(sample(["ASH"], rate=60, frames=180), tmp_path / "a.csv")
    write_csv(sample(), tmp_path / "b.csv")
    fast, _ = ingest(find_exports(tmp_path), tmp_path / "pmu.zarr", Mapping())
    assert fast.notes.warnings == ["'ASH' resampled from 60 to 30 frames a second"]
    assert_same(everything(tmp_path / "pmu.zarr").sel(terminal=["ELM", "OAK"]), sample())


def test_a_killed_ingest_is_completed_by_a_rerun(tmp_path):
    recording, archive = sample(frames=30 * 90), tmp_path / "pmu.zarr"
    for part in range(30):
        write_csv(recording.isel(time=slice(90 * part, 90 * part + 90)), tmp_path / f"{part:02}.csv")
    with subprocess.Popen([COMMAND, "ingest", tmp_path, "--archive", archive]) as victim:
        wait_until((archive / "vm/c/0/0").exists, "the first chunk")
        victim.kill()
    assert victim.returncode == -signal.SIGKILL
    assert 0 < everything(archive).vm.count() < recording.vm.count()
    fo_pipeline("ingest", tmp_path, "--archive", archive)
    assert_same(everything(archive), recording)


def test_inspect_gives_the_same_account_of_a_file_and_of_its_archive(tmp_path):
    path, _ = exports.open_historian(sample().drop_isel(time=[10, 11, 12, 60]), tmp_path)
    list(ingest(find_exports(path), tmp_path / "pmu.zarr", Mapping()))
    file, archive = (
        json.loads(fo_pipeline("inspect", one, "--format", "json").stdout) for one in (path, tmp_path / "pmu.zarr")
    )
    assert file["gaps"] == [
        {"start": "2026-03-17T06:00:00.333Z", "frames": 3, "seconds": 0.1},
        {"start": "2026-03-17T06:00:02.000Z", "frames": 1, "seconds": 0.033},
    ]
    assert file["terminals"][0]["present"]["vm"] == pytest.approx(86 / 90)
    assert "vm is read in V: no grid runs above 1500 kV" in file["notes"]
    for name in ("start", "end", "rate", "units", "terminals", "gaps"):
        assert archive[name] == file[name]


def test_a_refused_file_yields_a_mapping_that_serves_each_pmu_once_edited(tmp_path):
    recording, mapping = sample()[["vm", "freq"]], tmp_path / "mapping.toml"
    for name in recording.terminal.values:
        values = channels(sample().sel(terminal=[name]), lambda _, variable: variable, volts=False)
        write_rows(
            tmp_path / f"{name}_20260317.csv", table(stamps(recording), {"VM": values["vm"], "X9": values["freq"]})
        )
    refusal = fo_pipeline("inspect", tmp_path / "ELM_20260317.csv", "--write-mapping", mapping, expect=2)
    assert "--unit vm=" in refusal.stderr
    unknown, known = 'variable = "ignore"\nterminal = ""\nunit = ""', 'variable = "freq"\nterminal = "{file}"'
    mapping.write_text(mapping.read_text().replace(unknown, known).replace('unit = ""', 'unit = "kV"'))
    fo_pipeline("ingest", tmp_path / "*.csv", "--archive", tmp_path / "a", "--mapping", mapping, "--timezone", "+01:00")
    assert_same(everything(tmp_path / "a"), recording.assign_coords(time=recording.time - np.timedelta64(1, "h")))


def test_the_line_pmu_is_read_with_no_mapping_and_its_gaps_are_reported(shared):
    shown = fo_pipeline("inspect", shared / "recordings/line_pmu_with_gaps.csv").stdout
    assert "14 gaps" in shown
    assert "read as UTC" in shown
