"""Results outlive the data behind them."""

import shutil

import pytest

import fo_pipeline as fo
from fo_pipeline.pipeline.on_dask.auditor import Auditor
from fo_pipeline.pipeline.summary import AuditFailed
from fo_pipeline.results import ResultsStore
from tests.support import night
from tests.support.command import fo_pipeline
from tests.support.night import answers, statuses
from tests.support.results import contents

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.UnstableSpecificationWarning")


@pytest.fixture(params=["own", "foreign"])
def audited(request, audit, archive, tmp_path):
    """An archive in chunks of 15 minutes, and the results of its first 90."""
    if request.param == "own":
        shutil.copytree(archive, tmp_path / "archive")
    else:
        chunks = {name: {"chunks": (10, 9000)} for name in night.recording().data_vars}
        night.recording().to_zarr(tmp_path / "archive", consolidated=False, encoding=chunks)
    audit(tmp_path / "archive", tmp_path / "results", 0, 90)
    return tmp_path / "archive", tmp_path / "results"


def test_chunks_that_expire_take_no_result_with_them_until_the_user_says_so(audit, audited, monkeypatch):
    archive, results = audited
    before, start_scanning = contents(results), Auditor.start_scanning

    def expire_after_planning(auditor, part):
        for chunk in archive.glob("*/c/0/[34]"):  # they hold the first event
            chunk.unlink()
        start_scanning(auditor, part)

    monkeypatch.setattr(Auditor, "start_scanning", expire_after_planning)
    for options in ({"redo": "all"}, {"redo": "outdated", "settings": {"solver": "exact_alm"}}):
        assert (
            "are gone from the archive, and those results are kept" in audit(*audited, 0, 90, **options).sentences()[-1]
        )
    audit(*audited, 0, 90)
    assert contents(results) == before
    assert len(answers(results)) == 1
    assert "are gone" in fo_pipeline("verify", "--archive", archive, "--results", results, expect=1).stdout

    with pytest.raises(fo.InputError, match="--start and --end"):
        audit(*audited, accept_loss=True)
    audit(*audited, 0, 90, redo="all", accept_loss=True)
    assert answers(results) == []
    assert audit(*audited, 0, 90).sentences()[0].startswith("Nothing is due")


def test_a_day_whose_marks_are_lost_keeps_its_events_and_is_mended(audit, archive, undisturbed, tmp_path):
    archive, results = (
        shutil.copytree(archive, tmp_path / "archive"),
        shutil.copytree(undisturbed, tmp_path / "results"),
    )
    (archive / "_fo_pipeline/changes/2026-02-28").write_bytes(b"")
    assert "`verify` looks for damage" in audit(archive, results, archive_moved=True).sentences()[-1]
    assert contents(results) == contents(undisturbed)
    assert "marks of 2026-02-28 were made again" in fo_pipeline("verify", "--archive", archive).stdout
    assert "gone" not in audit(archive, results, archive_moved=True).sentences()[-1]
    assert answers(results) == answers(undisturbed)


def test_a_chunk_that_is_gone_before_its_first_audit_fails_it(audit, archive, tmp_path):
    archive = shutil.copytree(archive, tmp_path / "archive")
    (archive / "va/c/0/13").unlink()
    for _ in range(2):
        with pytest.raises(AuditFailed, match=r"va/c/0/13: values from .* are gone"):
            audit(archive, tmp_path / "results", 180, 210)
    assert statuses(tmp_path / "results") == [(180, 210, "failed")]


def test_an_event_that_runs_into_a_corrupt_chunk_is_not_cut_short_by_a_redo(audit, archive, undisturbed, tmp_path):
    archive, results = (
        shutil.copytree(archive, tmp_path / "archive"),
        shutil.copytree(undisturbed, tmp_path / "results"),
    )
    (archive / "va/c/0/10").write_bytes(b"damaged")  # it fails the hour from minute 120, and the event starts at 112
    with pytest.raises(AuditFailed):
        audit(archive, results, redo="all", archive_moved=True)
    assert answers(results) == answers(undisturbed)
    assert any(record.status == "failed" for record in ResultsStore(results).ranges())
