import json
import logging
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import fo_pipeline as fo
from fo_pipeline import storage
from fo_pipeline.archive import NO_DATA, CorruptChunkError, DataGoneError, open_archive, write_recording
from fo_pipeline.archive.foreign.reader import zarr_store
from fo_pipeline.archive.own import reorder
from fo_pipeline.archive.own.manifest import MANIFEST_KEY
from fo_pipeline.measurements import MemoryMeasurements
from fo_pipeline.recording import validated
from tests.support.exports import assert_same, everything, sample

LONG = sample(frames=21_000, gaps=True)[["vm", "va"]]
MINUTE = np.timedelta64(1, "m")


def plain(url, **options):
    with xr.open_zarr(zarr_store(url), chunks=None, **options) as dataset:
        return dataset.load()


def test_what_is_written_is_read_by_us_and_by_plain_xarray(url):
    recording = LONG.assign_coords(site=("terminal", ["Mühle", "<b>"]), toward=("terminal", ["<b>", ""]))
    write_recording(url, recording.isel(time=slice(10_000)))
    write_recording(url, recording.isel(time=slice(10_000, None)))
    for read in (everything(url), validated(plain(url)), validated(plain(url, consolidated=False))):
        xr.testing.assert_equal(read, recording.astype(np.float32))


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    recording = sample([f"T{row}" for row in range(60)], frames=9100)[["vm", "freq"]].astype(np.float32)
    write_recording(url := tmp_path_factory.mktemp("wide"), recording)
    return MemoryMeasurements(recording), pickle.loads(pickle.dumps(open_archive(url)))


@given(
    edges=st.lists(st.integers(-20_000, 320_000), min_size=2, max_size=2).map(sorted),
    terminals=st.slices(60),
    variables=st.sampled_from([None, ["freq"], ["vm", "ia"]]),
)
def test_any_part_reads_as_it_does_from_memory(wide, edges, terminals, variables):
    times = [wide[0].start + np.timedelta64(edge, "ms") for edge in edges]
    expected, read = (source.read(*times, variables=variables, terminals=terminals) for source in wide)
    xr.testing.assert_identical(read, expected)


PARTS = [
    LONG.isel(time=slice(0, 5000)),
    LONG.isel(time=slice(4000, 12_000), terminal=[1]),
    LONG.isel(time=slice(4999, 12_000), terminal=[0])[["va"]],
    LONG.isel(time=slice(5000, 12_000))[["vm"]],
    LONG.isel(time=slice(12_000, None), terminal=[1, 0]),
]


@pytest.mark.parametrize("is_large", [False, True])
@settings(max_examples=8)
@given(order=st.permutations(range(len(PARTS))))
def test_the_order_of_ingest_does_not_matter(tmp_path_factory, is_large, order):
    url = tmp_path_factory.mktemp("archive")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reorder, "MAX_REORDERED_BYTES", 0 if is_large else 2**29)
        for number in order:
            write_recording(url, PARTS[number])
    assert_same(everything(url), LONG)
    assert_same(plain(url).sortby("time").sel(time=LONG.time) if is_large else plain(url), LONG)


def files(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file() and path.name != "lock"}


def test_the_same_data_twice_touches_no_file(tmp_path):
    write_recording(tmp_path, LONG)
    before = files(tmp_path)
    write_recording(tmp_path, LONG.assign(vm=(LONG.vm * 1000).assign_attrs(units="V")))
    assert files(tmp_path) == before


def test_data_from_years_before_moves_no_chunk_of_a_large_archive(tmp_path, monkeypatch):
    monkeypatch.setattr(reorder, "MAX_REORDERED_BYTES", 0)
    write_recording(tmp_path, LONG)
    before, early = files(tmp_path / "vm/c"), sample(start="2016-01-01")[["vm", "va"]]
    write_recording(tmp_path, early)
    assert before.items() < files(tmp_path / "vm/c").items()
    archive = open_archive(tmp_path)
    assert_same(archive.read(archive.start, early.time.values[-1] + 1), early)
    assert plain(tmp_path).sizes["time"] <= 5 * 9000
    assert archive.revision(np.datetime64("2020-01-01"), np.datetime64("2020-01-02")) == NO_DATA


def test_a_revision_changes_with_the_data_in_its_range_and_only_then(tmp_path):
    start, minute = LONG.time.values[0], 1800

    def revisions():
        return [open_archive(tmp_path).revision(start + n * MINUTE, start + (n + 1) * MINUTE) for n in range(5)]

    def changed_by(recording):
        before = revisions()
        write_recording(tmp_path, recording)
        return [number for number, revision in enumerate(revisions()) if revision != before[number]]

    write_recording(tmp_path, LONG.isel(time=slice(minute, 3 * minute), terminal=[0]))
    assert changed_by(LONG.isel(time=slice(3 * minute, 4 * minute), terminal=[0])) == [3]
    assert changed_by(LONG.isel(time=slice(2 * minute, 2 * minute + 9), terminal=[1])) == [2]
    assert changed_by(LONG.isel(time=slice(0, 4 * minute), terminal=[0])) == [0]
    assert changed_by(LONG.isel(time=slice(0, 4 * minute), terminal=[0])) == []


def test_a_reader_that_opened_before_an_ingest_still_reads_right(tmp_path):
    write_recording(tmp_path, later := LONG.isel(time=slice(9500, None)))
    archive = open_archive(tmp_path)
    for first in (5000, 0):  # each puts the archive in order again, under other keys
        write_recording(tmp_path, LONG.isel(time=slice(first, None)))
    assert_same(archive.read(archive.start, archive.end), later)


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-9], lambda data: b"", lambda data: data[:99] + b"??" + data[101:]]
)
def test_a_corrupt_chunk_raises_until_it_is_deleted_and_ingested_again(tmp_path, damage):
    write_recording(tmp_path, LONG)
    (chunk := tmp_path / "va/c/0/1").write_bytes(damage(chunk.read_bytes()))
    with pytest.raises(CorruptChunkError, match="va/c/0/1"):
        everything(tmp_path)
    chunk.unlink()
    write_recording(tmp_path, LONG)
    assert_same(everything(tmp_path), LONG)


def test_an_archive_that_vanishes_is_not_missing_data(tmp_path):
    write_recording(tmp_path / "a", LONG)
    archive = open_archive(tmp_path / "a")
    shutil.rmtree(tmp_path / "a")
    for ask in (archive.read, archive.revision):
        with pytest.raises(storage.StorageError, match="vanished"):
            ask(archive.start, archive.end)


def test_what_does_not_fit_the_archive_is_refused(tmp_path):
    write_recording(tmp_path, LONG)
    before = files(tmp_path)
    with pytest.raises(fo.InputError, match="vm is in pu"):
        write_recording(tmp_path, LONG.assign(vm=LONG.vm.assign_attrs(units="pu")))
    with pytest.raises(fo.InputError, match="20 years from the rest"):
        write_recording(tmp_path, sample(start="2006-08-01"))
    with pytest.raises(fo.InputError, match="not an archive that ingest made"):
        write_recording(tmp_path / "vm", LONG)
    assert files(tmp_path) == before


def test_a_newer_format_is_refused(tmp_path):
    write_recording(tmp_path, sample())
    manifest = json.loads((tmp_path / MANIFEST_KEY).read_text())
    manifest["attributes"] |= {"format_version": 2, "novelty": True}
    (tmp_path / MANIFEST_KEY).write_text(json.dumps(manifest))
    with pytest.raises(fo.InputError, match=r"format 2.*Upgrade"):
        open_archive(tmp_path)


def standing(url, receipt=None):
    """A receipt for all of LONG, or what changed since one."""
    archive, edges = open_archive(url), (LONG.time.values[0], LONG.time.values[-1])
    return archive.change_since(receipt, *edges) if receipt else archive.receipt(*edges)


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(b"")], ids=["deleted", "emptied"])
@pytest.mark.parametrize("then", [slice(100), slice(15_000, 15_100)], ids=["earlier data", "the same data"])
def test_a_day_without_its_marks_keeps_its_data_and_the_next_ingest_marks_it_again(tmp_path, damage, then):
    write_recording(tmp_path, later := LONG.isel(time=slice(100, None)))
    receipt = standing(tmp_path)
    damage(next(tmp_path.glob("_fo_pipeline/changes/*")))
    archive = open_archive(tmp_path)
    assert archive.revision(archive.start, archive.end) != NO_DATA
    assert standing(tmp_path, receipt) == standing(tmp_path, json.loads(receipt)[0]) == "lost"
    write_recording(tmp_path, LONG.isel(time=then))
    assert_same(everything(tmp_path).sel(time=later.time), later)
    assert standing(tmp_path, receipt) != "lost"


def test_putting_an_archive_in_order_goes_by_its_chunks_and_not_its_marks(tmp_path):
    write_recording(tmp_path, LONG)
    next(tmp_path.glob("_fo_pipeline/changes/*")).unlink()
    write_recording(tmp_path, sample(start="2026-03-16T23:00")[["vm", "va"]])
    assert open_archive(tmp_path).manifest.in_time_order()
    assert_same(open_archive(tmp_path).read(LONG.time.values[0], LONG.time.values[-1] + 1), LONG)


def test_a_chunk_that_is_gone_is_not_missing_data_until_all_of_it_is_back(tmp_path):
    write_recording(tmp_path, LONG.isel(time=slice(100, None)))
    (tmp_path / "va/c/0/1").unlink()
    for part in (slice(100), slice(9100, 12_000), slice(12_000, None)):  # the first would put the archive in order
        with pytest.raises(DataGoneError, match="va/c/0/1"):
            everything(tmp_path)
        lenient = open_archive(tmp_path, accept_loss=True)
        assert np.isnan(lenient.read(*LONG.time.values[[13_000, 14_000]]).va).all()
        write_recording(tmp_path, LONG.isel(time=part))
    assert_same(everything(tmp_path), LONG)


def test_later_data_in_the_same_chunk_do_not_stand_in_for_it(tmp_path):
    write_recording(tmp_path, LONG.isel(time=slice(2000)))
    (tmp_path / "va/c/0/0").unlink()
    for part in (slice(2000, 8000), slice(500), slice(500, 2000)):
        with pytest.raises(DataGoneError):
            everything(tmp_path)
        write_recording(tmp_path, LONG.isel(time=part))
    assert_same(everything(tmp_path), LONG.isel(time=slice(8000)))


def test_a_block_that_is_gone_shows_in_an_archive_without_counts(tmp_path):
    write_recording(tmp_path, LONG)
    shutil.rmtree(tmp_path / "_fo_pipeline/counts")
    assert_same(everything(tmp_path), LONG)
    for chunk in tmp_path.glob("v?/c/0/1"):
        chunk.unlink()
    with pytest.raises(DataGoneError, match="06:05:00"):
        everything(tmp_path)


def test_an_archive_without_its_manifest_is_not_taken_for_a_new_one(tmp_path):
    write_recording(tmp_path, LONG)
    (tmp_path / MANIFEST_KEY).unlink()
    before = files(tmp_path)
    for use in (open_archive, lambda url: write_recording(url, sample())):
        with pytest.raises(CorruptChunkError, match="fo-pipeline verify"):
            use(tmp_path)
    assert files(tmp_path) == before


def test_a_terminal_that_learns_its_site_changes_the_time_that_it_measured_and_no_other(tmp_path):
    write_recording(tmp_path, LONG.isel(terminal=[0]))
    write_recording(tmp_path, LONG.isel(terminal=[1], time=slice(9000, None)))

    def revisions():
        return np.array([open_archive(tmp_path).revision(*LONG.time.values[[n, n + 60]]) for n in (0, 9000, 19_000)])

    before = revisions()
    write_recording(tmp_path, LONG.isel(terminal=[1], time=slice(-9, None)).assign_coords(site=("terminal", ["Mill"])))
    assert (revisions() != before).tolist() == [False, True, True]


def test_a_mapping_is_not_ignored_in_silence(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("fo_pipeline"), "propagate", True)
    write_recording(tmp_path, sample())
    open_archive(tmp_path, tmp_path / "sites.toml")
    assert "sites.toml is not used" in caplog.text
