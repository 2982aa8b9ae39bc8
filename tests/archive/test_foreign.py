"""Other people's Zarr stores, read in place."""

import pickle
import shutil

import numpy as np
import pytest
import xarray as xr
import zarr

import fo_pipeline as fo
from fo_pipeline import storage
from fo_pipeline.archive import CorruptChunkError, open_archive
from fo_pipeline.archive.foreign.reader import zarr_store
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.pipeline.intake.inventory import take_inventory
from fo_pipeline.recording import frame_times
from tests.support.exports import TAGS, assert_same, sample

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.UnstableSpecificationWarning")
RECORDING = sample(frames=1200, gaps=True).assign_coords(site=("terminal", ["North", "South"]))
SECOND = np.timedelta64(1, "s")


def store(dataset, url, **options):
    dataset.to_zarr(zarr_store(url, read_only=False), consolidated=False, **options)
    return url


def assert_holds(archive, recording, atol=0.0):
    """Whole, and in a part that cuts chunks."""
    assert_same(archive.read(archive.start, archive.end), recording, atol)
    part = archive.read(archive.start + 7 * SECOND, archive.start + 19 * SECOND, terminals=slice(1, 2))
    assert_same(part, recording.isel(time=slice(210, 570), terminal=[1]), atol)


def mapping_file(folder, text):
    (path := folder / "mapping.toml").write_text(text)
    return path


@pytest.mark.parametrize("version", [2, 3])
def test_a_plain_store_is_read_as_it_is(url, version):
    chunks = {name: {"chunks": (1, 500)} for name in RECORDING.data_vars}
    archive = open_archive(store(RECORDING, url, zarr_format=version, encoding=chunks))
    assert_holds(pickle.loads(pickle.dumps(archive)), RECORDING)


@pytest.mark.parametrize("version", [2, 3])
def test_other_names_time_first_and_packed_integers(tmp_path, version):
    names = {"vm": "u_pos", "va": "theta", "freq": "frequency", "terminal": "unit_id", "site": "plant", "time": "when"}
    theirs = RECORDING[["vm", "va", "freq"]].drop_vars("toward").rename(names).transpose()
    theirs["theta"] = np.deg2rad(theirs.theta).assign_attrs(units="radians")
    encoding = {
        "u_pos": {"dtype": "int16", "scale_factor": 1e-4, "add_offset": 199.0, "_FillValue": -32768, "chunks": (77, 1)},
        "frequency": {"_FillValue": -9999.0},
        "when": {"dtype": "float64", "units": "days since 2026-01-01 00:00:00 +02:00", "chunks": (100,)},
    }
    store(theirs, tmp_path / "s", group="pmu/raw", zarr_format=version, encoding=encoding)
    mapping = mapping_file(tmp_path, '[zarr]\ngroup = "pmu/raw"\nsite = "plant"\nvariables = {va = "theta"}')
    assert_holds(open_archive(tmp_path / "s", mapping), RECORDING[["vm", "va", "freq"]], atol=1e-4)


def test_a_group_for_each_pmu_with_its_own_span_and_rate(tmp_path):
    for row, name in enumerate(RECORDING.terminal.values):
        one = RECORDING.isel(terminal=row, time=slice(300 * row, None)).reset_coords(drop=True)
        store(one.rename(vm="VoltageMag").assign_attrs(site=RECORDING.site.values[row]), tmp_path, group=name)
    expected = RECORDING.where((RECORDING.terminal == "ELM") | (RECORDING.time >= RECORDING.time[300]))
    assert_holds(open_archive(tmp_path), expected)
    fast = sample(["PINE"], frames=2400, rate=60).isel(terminal=0, drop=True)
    store(fast, tmp_path, group="PINE")
    archive = open_archive(tmp_path)
    whole = archive.read(archive.start, archive.end).sel(terminal="PINE")
    assert np.abs((whole.va.values - fast.va.values[::2] + 180) % 360 - 180).max() < 0.05
    part = archive.read(archive.start + 9 * SECOND, archive.start + 11 * SECOND).sel(terminal="PINE")
    xr.testing.assert_allclose(part, whole.sel(time=part.time), rtol=1e-6)


def test_one_array_of_tagged_channels_with_a_start_and_a_rate(tmp_path):
    recording = sample(frames=1200)
    pairs = [(row, name) for name in TAGS for row in range(2)]
    values = np.array([recording[name].values[row] * (1000 if name == "vm" else 1) for row, name in pairs])
    root = zarr.open_group(tmp_path, mode="w", attributes={"start_time": "2026-03-17T06:00:00Z", "fps": 30})
    array = root.create_array("data", data=values.T, chunks=(100, 5), shards=(400, 10))
    array.attrs["channels"] = [f"{recording.terminal.values[row]}:{TAGS[name]}" for row, name in pairs]
    assert_holds(open_archive(tmp_path), recording)


def test_absent_repeated_and_stray_rows(tmp_path):
    rows = [*range(250), *range(400, 500), 499, 501, 500, *range(502, 1200)]
    time = RECORDING.time.values[rows]
    time[rows.index(450)] = np.datetime64("2046-01-01")
    store(RECORDING.isel(time=rows).assign_coords(time=time), tmp_path, encoding={"time": {"chunks": (64,)}})
    assert_holds(open_archive(tmp_path), RECORDING.where(RECORDING.time.isin(time)))


def test_a_year_opens_and_reads_without_its_time_axis(tmp_path):
    """Only the first and last chunks of the axis exist, and a read elsewhere says that it is missing."""
    start, frames, chunk = np.datetime64("2026-01-01", "ns"), 365 * 86_400 * 30, 108_000
    root = zarr.open_group(tmp_path, mode="w")
    attributes = {"units": "nanoseconds since 1970-01-01"}
    time = root.create_array("time", shape=(frames,), chunks=(chunk,), dtype="i8", attributes=attributes)
    freq = root.create_array("freq", shape=(frames,), chunks=(chunk,), dtype="f4", attributes={"units": "Hz"})
    for first in (0, frames - chunk):
        time[first : first + chunk], freq[first : first + chunk] = frame_times(start, 30, first, chunk).view("i8"), 60
    archive = open_archive(tmp_path)
    assert (archive.start, archive.end, archive.rate) == (start, np.datetime64("2027-01-01"), 30)
    assert (archive.read(archive.end - 9 * SECOND, archive.end).freq == np.full((1, 270), 60)).all()
    with pytest.raises(fo.InputError, match="out of order or missing"):
        archive.read(np.datetime64("2026-06-01"), np.datetime64("2026-06-01") + 9 * SECOND)


def test_revisions_follow_the_chunks(url, tmp_path):
    recording, start = RECORDING[["vm"]], RECORDING.time.values[0]
    store(recording.isel(time=slice(900)), url, encoding={"vm": {"chunks": (1, 300)}})

    def revisions(mapping=None):
        archive = open_archive(url, mapping)
        return np.array([archive.revision(start + n * 10 * SECOND, start + (n + 1) * 10 * SECOND) for n in range(4)])

    first = revisions()
    store(recording.isel(time=slice(900, None)), url, append_dim="time")
    assert ((second := revisions()) != first).tolist() == [False, False, False, True]
    late = (recording + 1).isel(time=slice(300, 600)).drop_vars(["terminal", "site", "toward"])
    store(late, url, region={"time": slice(300, 600)})
    assert ((third := revisions()) != second).tolist() == [False, True, False, False]
    assert (revisions(mapping_file(tmp_path, "channels.vm.scale = 2")) != third).all()


def test_a_corrupt_chunk_or_a_vanished_store_raises(tmp_path):
    archive = open_archive(store(RECORDING, tmp_path / "s"))
    (tmp_path / "s/vm/c/0/0").write_bytes(b"garbage")
    with pytest.raises(CorruptChunkError, match="'vm'"):
        archive.read(archive.start, archive.end)
    shutil.rmtree(tmp_path / "s")
    with pytest.raises(storage.StorageError, match="vanished"):
        archive.read(archive.start, archive.end)


@pytest.mark.parametrize(
    ("dataset", "mapping", "cause"),
    [
        (RECORDING.assign(vm=RECORDING.vm.drop_attrs()), "", "--unit vm="),
        (RECORDING.assign(freq=(RECORDING.freq - 60).assign_attrs(units="Hz")), "", "--nominal-hz"),
        (RECORDING[["vm"]].rename(vm="x1").drop_attrs(), "", "no channel is recognised"),
        (RECORDING.rename(vm="voltage").assign(v_mag=RECORDING.vm), "", "could each be vm"),
        (RECORDING.drop_vars("time"), "", "no arrays over time"),
        (RECORDING.isel(time=slice(None, None, -1)), "", "out of order"),
        (RECORDING, "zarr.variables.vm = 'volts'", "names 'volts'"),
        (RECORDING, "zarr.group = 'raw'", "no Zarr group"),
        (RECORDING, "timezone = 'Europe/Oslo'", "local time"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_store_that_cannot_be_read_is_refused_with_its_cause(tmp_path, dataset, mapping, cause):
    store(dataset, tmp_path / "s")
    with pytest.raises(fo.InputError, match=cause):
        open_archive(tmp_path / "s", mapping_file(tmp_path, mapping))


def test_inspect_writes_a_mapping_that_reads_the_store_the_same(tmp_path):
    store(RECORDING.assign(vm=(RECORDING.vm * 1000).drop_attrs()), tmp_path / "s")
    shown = take_inventory([str(tmp_path / "s")], Mapping(), tmp_path / "mapping.toml")
    assert (shown.present["vm"] == RECORDING.vm.count("time")).all()
    assert shown.notes.facts == ["vm is read in V: no grid runs above 1500 kV"]
    assert_holds(open_archive(tmp_path / "s", tmp_path / "mapping.toml"), RECORDING)
