"""A backup that is taken while an ingest runs is sound, or `verify` says how to make it so."""

import contextlib
import random
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import fo_pipeline as fo
from fo_pipeline.archive import CorruptChunkError, codec, open_archive, write_recording
from fo_pipeline.archive.own import chunks, reorder
from fo_pipeline.archive.own.removing import remove
from fo_pipeline.archive.own.writer import writing
from fo_pipeline.channels.memory import feed_of
from fo_pipeline.pipeline.verify import verify
from fo_pipeline.spans import Span
from tests.support.command import BIN
from tests.support.exports import sample
from tests.support.s3 import upload
from tests.support.torn import in_any_order, moments_of, write_copy


def part(start, terminals=("ELM", "OAK"), variables=("vm", "freq"), seed=0):
    """Three seconds, with values that no other part has."""
    seed += int(np.datetime64(start, "s").astype(int))
    return sample(terminals, start=start, seed=seed)[list(variables)].astype(np.float32)


HELD = [part("2026-02-27T06:00:00"), part("2026-02-27T06:04:58")]
NIGHTS = {
    "the next days": [part("2026-02-27T06:05:30"), part("2026-03-01T00:00:00"), part("2026-03-01T00:20:00")],
    "new channels": [part("2026-02-27T06:00:00", ["ASH"], seed=1), part("2026-02-27T06:04:58", ["ELM"], ["im"])],
    "earlier days": [part("2026-02-25T06:00:00"), part("2026-02-23T06:00:00")],  # each is put in time order
}
LATER = [part("2026-03-04T00:00:00"), part("2026-03-04T00:30:00", ["FIR"], ["vm", "im"])]


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    """For each, the archive's files at every moment of it."""
    moments = {}
    for name, parts in NIGHTS.items():
        ingest(folder := tmp_path_factory.mktemp("live"), HELD)
        with moments_of(folder) as moments[name]:
            ingest(folder, parts)
    return moments


def ingest(url, parts):
    for one in parts:
        write_recording(url, one)


def faults(url):
    return [text for is_mended, text in verify(str(url), None) if not is_mended]


def values_of(recordings):
    """By variable, terminal and time."""
    values = {}
    for recording in recordings:
        for name, array in recording.data_vars.items():
            rows, frames = np.nonzero(array.notnull().values)
            places = zip(array.terminal.values[rows], array.time.values[frames].tolist(), strict=True)
            values |= dict(zip(((name, *place) for place in places), array.values[rows, frames], strict=True))
    return values


def read_by_us(url):
    archive = open_archive(url)
    layout = archive.manifest
    spans = (map(layout.clock.time, layout.block_span(block)) for block in layout.slotted_blocks())
    return values_of(archive.read(*span) for span in spans)


def read_by_xarray(url):
    return values_of([xr.open_zarr(url, chunks=None).load()])


def books_first(moments, at=0):
    return lambda name: at if name.startswith("_fo_pipeline") else len(moments) - 1


@pytest.mark.parametrize("is_labelled", [True, False], ids=["of this release", "of 0.2.0"])
def test_no_ingest_takes_the_slots_of_chunks_that_are_newer_than_the_manifest(nights, tmp_path, url, is_labelled):
    moments = nights["the next days"]
    copy = write_copy(tmp_path / "copy", moments, lambda name: -1 if name.startswith(("vm/c", "freq/c")) else 0)
    for path in () if is_labelled else copy.glob("[vf]*/c/0/*"):
        path.write_bytes(codec.encode(codec.decode(path.read_bytes(), np.empty((10, 9000), "<f4"), "")))
    upload(copy, url) if url.startswith("s3") else copy.rename(url)
    with pytest.raises(CorruptChunkError, match="Run `fo-pipeline verify`"):
        ingest(url, LATER)
    findings = list(verify(url, None))
    assert (True, True) in [(is_mended, "4 chunks went to _fo_pipeline/aside" in text) for is_mended, text in findings]
    assert list(verify(url, None)) == []
    ingest(url, LATER)
    assert read_by_us(url) == values_of([*HELD, NIGHTS["the next days"][0], *LATER])


def test_a_row_that_is_newer_than_the_manifest_is_never_read_as_another_terminal(nights, tmp_path):
    write_copy(tmp_path, nights["new channels"], lambda name: -1 if name == "vm/c/0/0" else 0)
    ingest(tmp_path, LATER)
    with pytest.raises(CorruptChunkError, match=r"vm/c/0/0.*verify"):
        read_by_us(tmp_path)
    assert faults(tmp_path) == []
    assert read_by_us(tmp_path) == read_by_xarray(tmp_path) == values_of([*HELD, *LATER])


def test_values_that_are_newer_than_their_marks_come_due(tmp_path):
    late = HELD[0].isel(terminal=[1])
    ingest(live := tmp_path / "live", [HELD[0].where(HELD[0].terminal == "ELM")])
    edges = open_archive(live).start, open_archive(live).end
    receipt = open_archive(live).receipt(*edges)
    with moments_of(live) as moments:
        ingest(live, [late])
    copy = write_copy(tmp_path / "copy", moments, lambda name: 0 if "changes" in name else -1)
    assert faults(copy) == []
    assert open_archive(copy).change_since(receipt, *edges) == "changed"


@pytest.mark.parametrize("night", NIGHTS)
@pytest.mark.parametrize("seed", range(4))
def test_a_copy_in_any_order_never_shows_a_wrong_value_and_the_remedy_works(nights, tmp_path, night, seed):
    moments, true = nights[night], values_of([*HELD, *NIGHTS[night], *LATER])
    checked = write_copy(tmp_path / "checked", moments, in_any_order(moments, random.Random(seed)))
    unchecked = shutil.copytree(checked, tmp_path / "unchecked")
    with contextlib.suppress(fo.PipelineError):
        ingest(unchecked, LATER)
    with contextlib.suppress(fo.PipelineError):
        assert read_by_us(unchecked).items() <= true.items()

    if not (found := faults(checked)):
        assert values_of(HELD).items() <= read_by_us(checked).items() <= true.items()
        assert read_by_xarray(checked) == read_by_us(checked)
    ingest(checked, [*LATER, *(HELD if found else ()), *NIGHTS[night]])
    assert faults(checked) == []
    assert read_by_us(checked) == read_by_xarray(checked) == true


def test_the_manuals_backup_and_restore_while_an_ingest_runs(tmp_path, monkeypatch):
    """The commands are those of the manual. A night's ingest comes between any two of those that copy."""
    monkeypatch.setattr(reorder, "MAX_REORDERED_BYTES", 0)
    section = (Path(__file__).parents[2] / "docs/archive.md").read_text().partition("## Backup and restore")[2]
    backup, restore = (block.splitlines() for block in re.findall(r"```sh\n(.*?)```", section, re.DOTALL)[:2])
    ingest(archive := tmp_path / "pmu.zarr", HELD)
    arriving = [one for parts in NIGHTS.values() for one in parts]
    for line in backup:
        run(line, tmp_path)
        ingest(archive, arriving[: 3 if line is backup[0] else None])
    for line in restore:
        run(line, tmp_path)
    assert values_of(HELD).items() <= read_by_us(archive).items()
    ingest(archive, [*LATER, *arriving])
    assert read_by_us(archive) == read_by_xarray(archive) == values_of([*HELD, *arriving, *LATER])


def run(line, folder):
    done = subprocess.run(["bash", "-c", f'PATH="{BIN}:$PATH"; {line}'], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("change", ["later", "earlier", "removal"])
def test_verify_lets_a_writer_in_while_it_reads_and_takes_its_work_for_no_fault(url, monkeypatch, change):
    ingest(url, HELD)
    survey, waiting = chunks.Chunks.survey, [change]
    added = {"later": LATER, "earlier": NIGHTS["earlier days"][:1], "removal": []}[change]

    def write():
        with writing(url, wait_s=0) as writer:
            for one in added:
                writer.add(feed_of(one))
        if change == "removal":
            remove(url, Span(HELD[1].time.values[0], LATER[0].time.values[0]), wait_s=0)

    def interrupted(self, blocks):
        if waiting and waiting.pop():
            self.counts.of_slot(0)
            write()
        return survey(self, blocks)

    monkeypatch.setattr(chunks.Chunks, "survey", interrupted)
    assert list(verify(url, None)) == list(verify(url, None)) == []
    assert read_by_us(url) == values_of(HELD[:1] if change == "removal" else [*HELD, *added])
