"""Exports on a real S3 server."""

import json
import zipfile

import pytest

import fo_pipeline as fo
from fo_pipeline import storage
from fo_pipeline.archive import write_recording
from fo_pipeline.readers import write_csv
from tests.support import exports
from tests.support.command import fo_pipeline
from tests.support.exports import assert_same, everything, sample
from tests.support.s3 import upload


@pytest.mark.parametrize("writer", [exports.gzipped, exports.zipped, exports.xlsx, exports.long_parquet])
def test_a_file_reads_as_it_does_from_disk(s3, tmp_path, writer):
    path, options = writer(sample(), tmp_path)
    upload(tmp_path, s3)
    assert fo.read(f"{s3}/{path.name}", **options).equals(fo.read(path, **options))


def test_a_record_finds_its_other_file(s3, tmp_path):
    path, options = exports.comtrade(sample(), tmp_path)
    upload(tmp_path, s3)
    assert fo.read(f"{s3}/{path.name}", **options).equals(fo.read(path, **options))


def test_prefixes_and_globs(s3, tmp_path):
    recording = sample(frames=270)
    (day := tmp_path / "day [1]").mkdir()
    for part in range(3):
        write_csv(recording.isel(time=slice(90 * part, 90 * part + 90)), day / f"{part}.csv")
    (day / "notes.pdf").write_text("not data")
    (day / ".3.csv").write_text("still being copied")
    write_recording(day / "old.zarr", sample(["ASH"]))
    with zipfile.ZipFile(tmp_path / "day [1] again.zip", "w") as packed:
        packed.writestr("0.csv", "a prefix is a folder, and not the start of a name")
    upload(tmp_path, s3)
    assert_same(fo.read(f"{s3}/day [1]"), recording)
    assert_same(fo.read(f"{s3}/*/[01].csv"), recording.isel(time=slice(180)))
    fo_pipeline("ingest", f"{s3}/day [1]/", "--archive", f"{s3}/pmu.zarr")
    assert_same(everything(f"{s3}/pmu.zarr"), recording)
    shown = [
        json.loads(fo_pipeline("inspect", f"{s3}/{name}", "--format=json").stdout) for name in ("day [1]", "pmu.zarr")
    ]
    assert shown[0]["terminals"] == shown[1]["terminals"]


def test_what_is_not_there_or_not_an_export(s3):
    write_recording(f"{s3}/pmu.zarr", sample())
    for name, cause in (("none.csv", "no such file"), ("*.csv", "no such file"), ("pmu.zarr", "a Zarr store")):
        with pytest.raises(fo.InputError, match=cause):
            fo.read(f"{s3}/{name}")


def test_refused_credentials_are_not_taken_for_a_bad_file(s3, tmp_path, monkeypatch):
    write_csv(sample(), tmp_path / "a.csv")
    upload(tmp_path, s3)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "mistyped")
    with pytest.raises(storage.StorageError, match="AWS credentials"):
        fo.read(f"{s3}/a.csv")
