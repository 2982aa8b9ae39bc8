"""`inspect` lists dead and swapped circuits."""

import json

import pytest
import xarray as xr

import fo_pipeline as fo
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.pipeline.intake import inventory
from fo_pipeline.readers import write_csv
from fo_pipeline.times import duration
from tests.quality.test_circuits import DEAD, SWAPPED, with_a_dead_line, with_swapped_phasors
from tests.support.command import fo_pipeline


@pytest.fixture(scope="module")
def export(tmp_path_factory):
    swapped = with_swapped_phasors().sel(terminal=["X"]).assign_coords(terminal=["Y"])
    path = tmp_path_factory.mktemp("circuits") / "fleet.csv"
    write_csv(xr.concat([with_a_dead_line(span=slice(900, None)), swapped], "terminal"), path)
    return path


def listed(path):
    found = inventory.take_inventory([str(path)], Mapping())
    return [(one.terminal, one.fault, f"{one.start:%M:%S}", f"{one.end:%M:%S}") for one in found.unsound]


def test_in_the_table_and_in_json(export):
    facts = json.loads(fo_pipeline("inspect", export, "--format", "json").stdout)
    site, half_a_minute = facts["terminals"][0]["site"], facts["start"].replace("00:00:00", "00:00:30")
    dead, swapped = facts["unsound_circuits"]
    assert dead == {"terminal": "X", "site": site, "fault": DEAD, "start": half_a_minute, "end": facts["end"]}
    assert (swapped["terminal"], swapped["fault"], swapped["start"]) == ("Y", SWAPPED, facts["start"])
    assert facts["unusable"] == pytest.approx({SWAPPED: 1 / 6, DEAD: 0.75 / 6})
    assert f"Circuit    'X': out of service from {half_a_minute}" in fo_pipeline("inspect", export).stdout


@pytest.mark.parametrize("most_values", [inventory._MAX_VALUES_READ, 0])
def test_of_an_archive_however_large(export, tmp_path, monkeypatch, most_values):
    monkeypatch.setattr(inventory, "_MAX_VALUES_READ", most_values)
    fo.ingest([export], tmp_path / "pmu.zarr")
    assert listed(tmp_path / "pmu.zarr") == [("X", DEAD, "00:30", "02:00"), ("Y", SWAPPED, "00:00", "02:00")]


@pytest.mark.filterwarnings("ignore::zarr.errors.UnstableSpecificationWarning")
def test_an_outage_is_one_line_however_many_reads_it_spans(tmp_path, monkeypatch):
    monkeypatch.setattr(inventory, "_WINDOW_VALUES", 0)
    short = with_a_dead_line()
    long = xr.concat([short.assign_coords(time=short["time"] + duration(120 * k)) for k in range(3)], "time")
    long.to_zarr(tmp_path / "pmu.zarr", consolidated=False)
    assert listed(tmp_path / "pmu.zarr") == [("X", DEAD, "00:00", "06:00")]
