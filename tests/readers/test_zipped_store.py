"""A Zarr store in a zip file."""

import shutil
import zipfile

import pytest

import fo_pipeline as fo
from fo_pipeline.archive import write_recording
from tests.support.command import fo_pipeline
from tests.support.exports import assert_same, everything, sample

BOTH = sample()
pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.UnstableSpecificationWarning")


def zipped(tmp_path, recording, version=2, inside=True):
    if version == "own":
        write_recording(tmp_path / "in/pmu.zarr", recording)
    else:
        recording.to_zarr(tmp_path / "in/pmu.zarr", zarr_format=version, consolidated=False)
    return shutil.make_archive(tmp_path / "pmu.zarr", "zip", tmp_path / ("in" if inside else "in/pmu.zarr"))


@pytest.mark.parametrize(("version", "inside"), [(2, False), (3, False), (3, True), ("own", True)])
def test_it_reads_and_ingests(tmp_path, version, inside):
    path = zipped(tmp_path, BOTH, version, inside)
    assert_same(fo.read(path), BOTH)
    fo.ingest(path, tmp_path / "new.zarr")
    assert_same(everything(tmp_path / "new.zarr"), BOTH)


def test_a_refused_store_gives_a_mapping_that_serves_once_edited(tmp_path):
    path, mapping = zipped(tmp_path, BOTH.assign(vm=BOTH.vm.drop_attrs())), tmp_path / "mapping.toml"
    refusal = fo_pipeline("inspect", path, "--write-mapping", mapping, expect=2).stderr
    assert "pmu.zarr.zip" in refusal
    assert "--unit vm=" in refusal
    assert_same(fo.read(path, units={"vm": "kV"}), BOTH)
    mapping.write_text(mapping.read_text().replace('unit = ""', 'unit = "kV"'))
    assert_same(fo.read(path, mapping=mapping), BOTH)


def test_a_key_that_was_written_again_counts_as_last_written_and_a_bad_chunk_stores_nothing(tmp_path):
    path = zipped(tmp_path, BOTH)
    with zipfile.ZipFile(path, "a") as archive, pytest.warns(UserWarning, match="Duplicate"):
        archive.writestr("pmu.zarr/ia/0.0", b"no chunk")
    with pytest.raises(fo.InputError, match=r"pmu\.zarr\.zip.*Zip the whole store again"):
        fo.ingest(path, tmp_path / "new.zarr")
    assert not (tmp_path / "new.zarr/vm").exists()
    assert_same(fo.read(shutil.make_archive(tmp_path / "again", "zip", tmp_path / "in")), BOTH)
