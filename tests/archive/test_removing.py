"""Wrongly ingested values can be taken out."""

import numpy as np
import pytest

import fo_pipeline as fo
from fo_pipeline.archive import open_archive, write_recording
from fo_pipeline.archive.own.removing import remove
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
