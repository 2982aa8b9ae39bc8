"""Ingest on worker processes gives what one process would, and `fo.ingest` and `fo.audit` what the commands do."""

import signal
import zipfile

import pytest

import fo_pipeline as fo
from fo_pipeline.archive import open_archive
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.pipeline.intake import ingest as intake
from fo_pipeline.readers import write_csv
from fo_pipeline.readers.exports import find_exports
from tests.support import night
from tests.support.command import fo_pipeline
from tests.support.exports import assert_same, everything, one_pmu_table, sample, write_rows
from tests.support.processes import wait_until
from tests.support.s3 import upload


def write_awkward_exports(folder):
    """Out of order and across blocks, with overlaps, a conflict, a new terminal, another rate and two bad files."""
    recording = sample(frames=20_000)
    folder.mkdir()
    for number, first in enumerate((12_000, 8_500, 0, 18_000, 9_200, 17_500, 3_000)):
        write_csv(recording.isel(time=slice(first, first + 1_000)), folder / f"{number}.csv")
    write_csv(sample(frames=60, seed=1), folder / "7 conflict.csv")
    write_csv(sample(["ASH"], frames=600, rate=60), folder / "8 faster.csv")
    write_csv(sample(start="1990-01-01T00:00:00"), folder / "4 clock.csv")
    (folder / "5 failed.csv").write_text("Sorry, the export failed")


def outcomes(exports, archive, **options):
    done = intake.ingest(find_exports(exports), archive, Mapping(), **options)
    return [
        (one.where.rpartition("/")[2], one.written, one.notes.warnings, one.error and one.error.cause) for one in done
    ]


@pytest.mark.parametrize("overwrite", [False, True])
def test_workers_give_the_archive_and_the_account_of_one_process(cluster, tmp_path, monkeypatch, overwrite):
    write_awkward_exports(exports := tmp_path / "exports")
    monkeypatch.setattr(intake, "_BATCH_EXPORTS", 2)
    alone = outcomes(exports, tmp_path / "alone", overwrite=overwrite)
    assert [name for name, *_, error in alone if error] == ["4 clock.csv", "5 failed.csv"]
    assert outcomes(exports, tmp_path / "workers", overwrite=overwrite, scheduler=cluster.address) == alone
    assert everything(tmp_path / "workers").identical(everything(tmp_path / "alone"))
    fo_pipeline("verify", "--archive", tmp_path / "workers")


def test_from_s3_to_s3_and_a_repeat_makes_nothing_due(cluster, s3, tmp_path):
    write_awkward_exports(exports := tmp_path / "exports")
    upload(exports, f"{s3}/exports")
    outcomes(exports, tmp_path / "alone")
    revisions = set()
    for _ in range(2):
        outcomes(f"{s3}/exports", f"{s3}/pmu.zarr", scheduler=cluster.address)
        assert everything(f"{s3}/pmu.zarr").identical(everything(tmp_path / "alone"))
        archive = open_archive(f"{s3}/pmu.zarr")
        revisions.add(archive.revision(archive.start, archive.end))
    assert len(revisions) == 1


def test_a_killed_ingest_resumes(cluster, launch, tmp_path):
    recording, archive = sample(frames=45_000), tmp_path / "pmu.zarr"
    for part in range(150):
        write_csv(recording.isel(time=slice(300 * part, 300 * part + 300)), tmp_path / f"{part:03}.csv")
    command = ("ingest", tmp_path, "--archive", archive, "--scheduler", cluster.address)
    victim = launch(*command)
    wait_until((archive / "vm/c/0/1").exists, "a chunk from a worker")
    victim.kill()
    assert victim.wait() == -signal.SIGKILL
    assert 0 < everything(archive).vm.count() < recording.vm.count()
    fo_pipeline(*command)
    assert_same(everything(archive), recording)
    fo_pipeline("verify", "--archive", archive)


def test_data_go_in_from_python_and_come_out_again(cluster, served, undisturbed, tmp_path, caplog):
    archive, results, recording = tmp_path / "pmu.zarr", tmp_path / "results", night.recording()
    options = {"scheduler": cluster.address, "settings": fo.load_settings()}
    assert fo.ingest(recording, archive) == sum(int(values.count()) for values in recording.values())
    ids = list(fo.audit(archive, results, **options)["event_id"])
    assert night.answers(results) == night.answers(undisturbed)
    fo_pipeline("remove", "--archive", archive, "--start", night.at(180), "--end", night.at(200))
    assert list(fo.audit(archive, results, **options)["event_id"]) == ids[:2]
    assert "were usable" in caplog.text


def test_a_bad_file_is_raised_once_the_others_are_in(tmp_path):
    (tmp_path / "a.csv").write_text("Sorry, the export failed")
    write_csv(sample(), tmp_path / "b.csv")
    with pytest.raises(fo.InputError, match=r"a\.csv.*Of 2 exports, 1 went in"):
        fo.ingest(tmp_path, tmp_path / "pmu.zarr")
    assert_same(everything(tmp_path / "pmu.zarr"), sample())


def test_a_recording_goes_into_an_archive_that_exists_whatever_the_scheduler(cluster, tmp_path):
    for part in (slice(30), slice(30, None)):
        fo.ingest(sample().isel(time=part), tmp_path / "pmu.zarr", scheduler=cluster.address)
    assert_same(everything(tmp_path / "pmu.zarr"), sample())


def test_paths_are_those_of_the_clients_working_folder(cluster, tmp_path, monkeypatch):
    """The files have only dates for names, so the PMU is named after the folder."""
    (folder := tmp_path / "ELM").mkdir()
    monkeypatch.chdir(folder)
    recording = sample(["ELM"])
    for day in range(3):
        write_rows(folder / f"2026031{day}.csv", one_pmu_table(recording.isel(time=slice(30 * day, 30 * day + 30))))
    with zipfile.ZipFile("20260312.zip", "w") as packed:
        packed.write("20260312.csv")
    (folder / "20260312.csv").unlink()
    fo.ingest("*", tmp_path / "alone")
    fo.ingest("*", tmp_path / "workers", scheduler=cluster.address)
    assert everything(tmp_path / "workers").identical(everything(tmp_path / "alone"))
