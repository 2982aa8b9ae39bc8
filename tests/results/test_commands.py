"""The commands that read the results. One test runs the installed program; the rest save its start-up."""

import csv
import io
import json
import shutil
from datetime import datetime

import numpy as np
import polars as pl
import pytest
import xarray as xr
from typer.testing import CliRunner

import fo_pipeline as fo
from fo_pipeline.archive import write_recording
from fo_pipeline.cli import build_app
from fo_pipeline.cli.printing import print_events
from fo_pipeline.recording import frame_times, make_recording
from fo_pipeline.times import instant
from tests.support.command import fo_pipeline
from tests.support.results import HOSTILE, at, audit, event

LOCATED, UNSURE = event(1, minutes=1), event(2, verdict="inconclusive", summary="The evidence is split.")
EVENTS = [LOCATED, UNSURE, *(event(3 + n, (site, "Alder")) for n, site in enumerate(HOSTILE))]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    audit(folder, 0, 24, EVENTS)
    return folder


def run(*arguments):
    done = CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done


def test_json_is_one_array_alone_on_standard_output(results):
    done = fo_pipeline("events", "--results", results, "--format", "json", "--start", at(-1).isoformat())
    rows = json.loads(done.stdout)
    assert [row["event_id"] for row in rows] == [found.event_id for found in EVENTS]
    assert (datetime.fromisoformat(rows[0]["start"]), rows[0]["end"]) == (at(1), "2026-03-01T01:01:00Z")
    assert (rows[0]["frequency_hz"], rows[0]["confidence"], rows[0]["verdict"]) == (0.7, 0.9, "located")
    assert rows[0]["candidates"][1]["evidence"] == [{"method": "rpca", "rank": 2, "score": 0.5, "note": "RPCA rank 2"}]
    assert [row["site"] for row in rows[2:]] == list(HOSTILE)
    assert "60.0 min has not been audited" in done.stderr


def test_no_event_is_an_empty_array(results, tmp_path):
    for arguments in (["--results", tmp_path], ["--results", results, "--min-hz", 5]):
        assert json.loads(run("events", "--format", "json", *arguments).stdout) == []


def test_the_table_names_no_source_for_an_inconclusive_event_and_sends_no_control_code(results):
    text = run("events", "--results", results).stdout
    lines = {line.split()[0]: line for line in text.splitlines()}
    assert lines[LOCATED.event_id].endswith("90%  Alder")
    assert lines[UNSURE.event_id].endswith("-  inconclusive")
    assert '[bold]"\\x1b[31m' in text
    assert "\x1b" not in text


def test_events_in_memory_print_as_stored_ones_do(results, capsys):
    print_events(EVENTS)
    assert capsys.readouterr().out == run("events", "--results", results).stdout


def test_csv_holds_no_formula_and_numbers_stay_numbers(results):
    rows = list(csv.DictReader(io.StringIO(run("events", "--results", results, "--format", "csv").stdout)))
    assert [row["site"] for row in rows[:5]] == ["Alder", "", HOSTILE[0], "'=1+1", "a'b"]
    sql = """SELECT -1.5 AS "=a", '-2+3' AS b, ' @x' AS c, 'x' || chr(13) || '=1' AS d, -2::HUGEINT AS b"""
    text = run("query", sql, "--results", results, "--format", "csv").stdout
    assert list(csv.reader(io.StringIO(text))) == [
        ["'=a", "b", "c", "d", "b_1"],
        ["-1.5", "'-2+3", "' @x", "x\n=1", "-2"],
    ]


@pytest.mark.parametrize(
    ("suffix", "read"), [("csv", pl.read_csv), ("json", pl.read_json), ("parquet", pl.read_parquet)]
)
def test_exports_open_in_another_tool(results, tmp_path, suffix, read):
    run("export", "--results", results, "--output", tmp_path / f"answers.{suffix}")
    assert read(tmp_path / f"answers.{suffix}")["event_id"].to_list() == [found.event_id for found in EVENTS]
    run("query", "FROM energy_flow", "--results", results, "--output", tmp_path / f"flow.{suffix}")
    assert read(tmp_path / f"flow.{suffix}")["flow"].min() == pytest.approx(-0.4)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["events", "--start", "2026-03-02", "--end", "2026-03-01"], "is after its end"),
        (["events", "--min-confidence", "90"], "Write 90% as 0.9"),
        (["export", "events; SELECT 1", "--output", "x.csv"], "no such table"),
        (["export", "--output", "x.xlsx"], "End the name in"),
        (["query", "SELECT INTERVAL 1 DAY", "--output", "x.parquet"], "Parquet cannot hold"),
        (["window", "../x", "--output", "x.csv"], "no stored event"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(results, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(fo.InputError, match=cause):
        run(*arguments, "--results", results)
    assert not list(tmp_path.iterdir())


def test_a_review_shows_in_the_table_and_outlives_compaction(results, tmp_path):
    store = ["--results", shutil.copytree(results, tmp_path / "results")]
    done = run("review", UNSURE.event_id, "corrected", "--site", "Brich", "--note", "a stuck valve", *store)
    assert "Did you mean 'Birch'?" in done.stderr
    run("review", UNSURE.event_id, "corrected", "--site", "Birch", "--note", "a stuck valve", *store)
    assert ["reviews", "2", "1", "2"] in map(str.split, run("compact", "--keep-hours", 0, *store).stdout.splitlines())
    text = run("events", "--site", "Birch", *store).stdout
    assert "Birch (corrected)\n    Review: a stuck valve" in text


def test_a_window_holds_the_raw_frames_around_the_event(tmp_path):
    time = frame_times(instant(at(0.9)), 10, 0, 6000)
    values = np.random.default_rng(0).normal(230, 1, (2, len(time))).astype("f4")
    recording = make_recording({"vm": (values, "kV")}, time=time, terminal=["=1+1", "../x"], site=["a'b", "b"])
    write_recording(tmp_path / "pmu.zarr", recording)
    audit(tmp_path / "results", 0, 2, [LOCATED], archive=tmp_path / "pmu.zarr")
    command = ["window", LOCATED.event_id, "--results", tmp_path / "results", "--before", 20, "--output"]

    run(*command, tmp_path / "window.csv")
    window = fo.read(tmp_path / "window.csv").sel(terminal=recording["terminal"])
    xr.testing.assert_allclose(window["vm"], recording["vm"].isel(time=slice(3400, 4500)))
    assert window["site"].values.tolist() == ["a'b", "b"]

    run(*command, tmp_path / "window.zarr")
    with pytest.raises(fo.InputError, match="it exists"):
        run(*command, tmp_path / "window.zarr")
