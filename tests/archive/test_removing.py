"""Wrongly ingested values can be taken out."""

import numpy as np
import pytest
import xarray as xr

import fo_pipeline as fo
from fo_pipeline.archive import DataGoneError, open_archive, write_recording
from fo_pipeline.archive.own import reorder
from fo_pipeline.archive.own.removing import remove
from fo_pipeline.pipeline.verify import verify
from fo_pipeline.spans import Span
from tests.support.command import fo_pipeline
from tests.support.exports import assert_same, everything, sample

WHOLE = sample(frames=9300)[["vm", "freq"]]
TIMES = WHOLE.time.values


def without(first, stop, terminals):
    return WHOLE.where(~(WHOLE.terminal.isin(terminals) & WHOLE.time.isin(TIMES[first:stop])))


def test_only_the_range_and_the_terminal_go_and_the_right_values_can_follow(url):
    write_recording(url, WHOLE)
    span, untouched = Span(TIMES[8970], TIMES[9030]), (TIMES[0], TIMES[8000])
    before = [open_archive(url).revision(*bounds) for bounds in (span.bounds, untouched)]
    assert remove(url, span, ["OAK"], dry_run=True) == 120
    assert_same(everything(url), WHOLE)
    assert open_archive(url).revision(*span.bounds) == before[0]
    assert remove(url, span, ["OAK"]) == 120
    assert_same(everything(url), without(8970, 9030, ["OAK"]))
    assert open_archive(url).revision(*span.bounds) != before[0]
    assert open_archive(url).revision(*untouched) == before[1]
    assert remove(url, span, ["OAK"]) == 0
    assert fo.ingest(WHOLE, url) == 120
    assert_same(everything(url), WHOLE)


def test_an_emptied_chunk_is_not_a_lost_one(tmp_path):
    write_recording(archive := tmp_path / "pmu.zarr", WHOLE)
    stores = ("--archive", archive, "--start", "2026-03-17", "--end", "2026-03-17T07:05+01:00")
    assert "Would remove 36,000 values" in fo_pipeline("remove", *stores, "--dry-run").stdout
    assert "Removed 36,000 values" in fo_pipeline("remove", *stores).stdout
    fo_pipeline("verify", "--archive", archive)
    write_recording(archive, earlier := sample(start="2026-03-17T05:00:00")[["vm", "freq"]])  # puts it in order anew
    fo_pipeline("verify", "--archive", archive)
    left = everything(archive)
    assert_same(left.sel(time=TIMES), without(0, 9000, ["ELM", "OAK"]))
    assert_same(left.sel(time=earlier.time), earlier)


def test_a_mistake_removes_nothing(tmp_path):
    write_recording(archive := tmp_path / "pmu.zarr", WHOLE)
    with pytest.raises(fo.InputError, match="no terminal 'OKA'"):
        remove(archive, Span(TIMES[0], TIMES[-1]), ["ELM", "OKA"])
    with pytest.raises(fo.InputError, match="no archive"):
        remove(tmp_path / "mistyped", Span(TIMES[0], TIMES[-1]))
    fo_pipeline("remove", "--archive", archive, "--start", "2026-03-18", "--end", "2026-03-17", expect=2)
    assert remove(archive, Span(np.datetime64("2020-01-01", "ns"), TIMES[0])) == 0
    assert_same(everything(archive), WHOLE)
    assert not (tmp_path / "mistyped").exists()


def test_a_removal_ends_the_loss_of_a_chunk_only_if_it_covers_it(tmp_path):
    write_recording(tmp_path, WHOLE)
    (tmp_path / "vm/c/0/0").unlink()
    remove(tmp_path, Span(TIMES[30], TIMES[60]))
    with pytest.raises(DataGoneError):
        everything(tmp_path)
    remove(tmp_path, Span(TIMES[0], TIMES[9000]))
    assert_same(everything(tmp_path), WHOLE.isel(time=slice(9000, None)))


def all_of(recording):
    return Span(recording.time.values[0], recording.time.values[-1] + 1)


def edges(url):
    return open_archive(url).start, open_archive(url).end


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("start", ["2036-03-17T06:00", "2016-03-17T06:00", "2026-03-17T06:05:20", "2026-03-17T07:00"])
def test_the_archive_ends_where_its_values_do(tmp_path, monkeypatch, start, is_large):
    monkeypatch.setattr(reorder, "MAX_REORDERED_BYTES", 0 if is_large else 2**29)
    write_recording(tmp_path, WHOLE)
    before = edges(tmp_path)
    write_recording(tmp_path, misdated := sample(frames=300, start=start)[["vm", "freq"]])
    receipt = open_archive(tmp_path).receipt(*all_of(misdated).bounds)
    remove(tmp_path, all_of(misdated), ["ELM"])
    assert edges(tmp_path) != before
    remove(tmp_path, all_of(misdated), ["OAK"])
    assert edges(tmp_path) == before
    for added in ([], [sample(start=time)[["vm", "freq"]] for time in ("2026-03-17T05:00", "2026-03-17T08:00")]):
        for recording in added:
            write_recording(tmp_path, recording)
        assert open_archive(tmp_path).change_since(receipt, *all_of(misdated).bounds) == "changed"
        assert list(verify(str(tmp_path), None)) == []
        plain = xr.open_zarr(tmp_path, chunks=None).load().dropna("time", how="all").sortby("time")
        assert_same(plain, xr.concat([WHOLE, *added], "time").sortby("time"))
    assert edges(tmp_path)[1] - added[1].time.values[-1] < np.timedelta64(1, "s")


def test_an_archive_that_was_emptied_starts_afresh_with_the_next_ingest(tmp_path):
    write_recording(tmp_path / "mended", misdated := sample(start="2036-03-17")[["vm", "freq"]])
    remove(tmp_path / "mended", all_of(misdated))
    for name in ("mended", "new"):
        write_recording(tmp_path / name, WHOLE)
    assert edges(tmp_path / "mended") == edges(tmp_path / "new")
    assert_same(xr.open_zarr(tmp_path / "mended", chunks=None), WHOLE)
