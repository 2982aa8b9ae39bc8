"""Someone else's store over the years: PMUs come and go, rates change, clocks step, and old chunks expire."""

import json

import numpy as np
import pytest
import xarray as xr
import zarr

import fo_pipeline as fo
from fo_pipeline import storage
from fo_pipeline.archive import open_archive
from fo_pipeline.archive.foreign import time_axis
from fo_pipeline.archive.foreign.reader import zarr_store
from fo_pipeline.recording import frame_times
from tests.support.exports import everything

START, SECOND = np.datetime64("2026-03-01", "ns"), np.timedelta64(1, "s")
CHUNK = 600


def at(seconds):
    return START + seconds * SECOND


def volts(times, hz=0.5):
    return (200 + np.sin(2 * np.pi * hz * ((times - START) / SECOND))).astype("f4")


def new_store(url, times, named=False):
    root = zarr.open_group(zarr_store(url, read_only=False), mode="w")
    options = {"attributes": {"units": "nanoseconds since 1970-01-01"}, "dimension_names": ["time"] if named else None}
    root.create_array("time", data=times.view("i8"), chunks=(CHUNK,), **options)
    return root


def add_pmu(root, name, values, named=False):
    options = {"fill_value": np.nan, "attributes": {"units": "kV"}, "dimension_names": ["time"] if named else None}
    return root.create_array(f"{name}/vm", data=values, chunks=(CHUNK,), **options)


def at_rates(*stretches):
    """Times for pairs of a rate and a length in seconds."""
    starts = np.cumsum([0, *(seconds for _, seconds in stretches)])
    return np.concatenate([frame_times(at(t), r, 0, r * s) for t, (r, s) in zip(starts, stretches, strict=False)])


TIMES = at_rates((30, 100))


@pytest.mark.parametrize("named", [False, True], ids=["bare", "with dimension names"])
@pytest.mark.parametrize("times", [TIMES, np.delete(TIMES, slice(200, 300))], ids=["even", "with a gap"])
def test_a_retired_pmu_keeps_its_history(tmp_path, named, times):
    root = new_store(tmp_path, times, named)
    add_pmu(root, "ELM", volts(times), named)
    add_pmu(root, "OAK", volts(times[:1000]), named)
    read = everything(tmp_path).vm.sel(terminal="OAK").dropna("time")
    np.testing.assert_array_equal(read.time, times[:1000])
    np.testing.assert_array_equal(read, volts(times[:1000]))
    assert "'OAK' is shorter than its time axis" in open_archive(tmp_path).notes.warnings[0]


@pytest.mark.parametrize("rates", [(30, 60), (60, 30), (50, 60), (30, 60, 30)], ids=str)
def test_a_change_of_rate_is_filtered_and_told(tmp_path, rates):
    times = at_rates(*((rate, 61) for rate in rates))
    is_fast = np.append(np.diff(times), SECOND) < SECOND.astype("m8[ns]") / (rates[0] + 1)
    add_pmu(new_store(tmp_path, times), "ELM", volts(times) + is_fast * (volts(times, 29) - 200) / 2)
    archive, read = open_archive(tmp_path), everything(tmp_path)
    assert (archive.rate, archive.start) == (rates[0], START)
    assert abs(archive.end - at(61 * len(rates))) < SECOND.astype("m8[ns]") / 25
    assert f"resampled from {rates[1]} to {rates[0]}" in archive.notes.warnings[0]
    assert not np.isnan(read.vm).any()
    assert np.quantile(np.abs(read.vm[0] - volts(read.time.values)), 0.98) < 0.01


def test_a_faster_stretch_that_opening_does_not_see_is_refused_when_it_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(time_axis, "_PROBES_IF_SHORT", 2)
    times = at_rates((30, 200), (60, 30), (30, 200))
    add_pmu(new_store(tmp_path, times), "ELM", volts(times))
    archive = open_archive(tmp_path)
    np.testing.assert_array_equal(archive.read(at(0), at(100)).vm[0], volts(TIMES))
    with pytest.raises(fo.InputError, match="its rate rises"):
        archive.read(at(205), at(215))


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize("back_s", [2, 7, 20, 150])
def test_time_that_runs_back_is_refused_by_every_read_that_it_touches(tmp_path, monkeypatch, is_long, back_s):
    monkeypatch.setattr(time_axis, "_SHORT_ROWS", 0 if is_long else 10**6)
    true = at_rates((30, 1500))
    add_pmu(new_store(tmp_path, np.where(true < at(700), true, true - back_s * SECOND)), "ELM", volts(true, 0.37))
    for first in (700 - back_s, 699 - back_s // 2, 699):
        with pytest.raises(fo.InputError, match="runs back"):
            open_archive(tmp_path).read(at(first), at(first + 1))


def test_a_leap_second_and_rows_that_were_appended_twice_are_read(tmp_path):
    rows = [*range(1000), *range(970, 2000), *range(1900, 3000)]
    values = volts(TIMES[rows])
    values[1000:1030] += 1
    add_pmu(new_store(tmp_path, TIMES[rows]), "ELM", values)
    np.testing.assert_array_equal(everything(tmp_path).vm[0], volts(TIMES))


def test_times_that_are_too_coarse_for_their_type_are_refused(tmp_path):
    seconds = (1.2e6 + np.arange(3000) / 30).astype("f4")
    root = zarr.open_group(tmp_path, mode="w")
    root.create_array("time", data=seconds, attributes={"units": "seconds since 2026-03-01"})
    add_pmu(root, "ELM", volts(TIMES))
    with pytest.raises(fo.InputError, match="float32, too coarse"):
        open_archive(tmp_path)


def watcher(url):
    """Gives a function that says what became of each 20 seconds, which is a chunk, since now."""
    ranges = [(at(first), at(first + 20)) for first in range(0, 100, 20)]
    archive = open_archive(url)
    receipts = [archive.receipt(*edges) for edges in ranges]

    def changes(as_in_format_1=False):
        kept = [json.loads(receipt)[0] for receipt in receipts] if as_in_format_1 else receipts
        archive = open_archive(url)
        return [archive.change_since(receipt, *edges) for receipt, edges in zip(kept, ranges, strict=True)]

    return changes


LATE = np.where(at(80) > TIMES, np.nan, volts(TIMES)).astype("f4")


@pytest.mark.parametrize("own_axis", [False, True])
def test_a_new_pmu_changes_only_the_time_that_it_measured(url, own_axis):
    root = new_store(url, TIMES)
    add_pmu(root, "OAK", volts(TIMES))
    changes = watcher(url)
    add_pmu(root, "ASH", LATE[-CHUNK:] if own_axis else LATE)
    if own_axis:
        root.create_array("ASH/time", data=TIMES[-CHUNK:].view("i8"), attributes=dict(root["time"].attrs))
    assert changes() == ["none"] * 4 + ["changed"]
    assert changes(as_in_format_1=True)[:4] == ["none"] * 4


@pytest.mark.parametrize("width", [1, 10], ids=["in chunks of its own", "in those of the others"])
def test_so_does_a_new_row_of_an_array(url, width):
    data = xr.Dataset({"vm": (("terminal", "time"), [volts(TIMES)] * 2, {"units": "kV"})}, {"time": TIMES})
    place = zarr_store(url, read_only=False)
    data.to_zarr(place, consolidated=False, encoding={"vm": {"chunks": (width, CHUNK)}})
    changes, array = watcher(url), zarr.open_array(place, path="vm")
    array.resize((3, len(TIMES)))
    array[2, -CHUNK:] = LATE[-CHUNK:]
    assert changes() == ["none"] * 4 + ["changed"]


def test_chunks_that_expire_are_lost_whatever_else_arrives(url):
    root = new_store(url, TIMES)
    add_pmu(root, "ELM", volts(TIMES))
    late = add_pmu(root, "OAK", LATE)
    archive, changes = open_archive(url), watcher(url)
    whole = archive.receipt(at(0), at(100))
    files, path = storage.filesystem(url)
    files.rm([f"{path}/time/c/0", f"{path}/ELM/vm/c/0", f"{path}/ELM/vm/c/2"])
    late[3 * CHUNK :] = 200
    assert changes() == ["lost", "none", "lost", "changed", "changed"]
    assert changes(as_in_format_1=True)[:3] == ["lost", "none", "lost"]
    late[CHUNK : 2 * CHUNK] = 200
    assert open_archive(url).change_since(whole, at(0), at(100)) == "lost"
    assert open_archive(url).start == at(20)
