"""`verify` on a results store in which one file is lost or cut short."""

import shutil

import pytest

import fo_pipeline as fo
from fo_pipeline import storage
from fo_pipeline.results import ResultsStore
from fo_pipeline.results.reviews import mark
from fo_pipeline.results.storing.mending import verify
from tests.support.command import fo_pipeline
from tests.support.results import audit, contents, event, mode


def day(url, number):
    first = 24 * number
    audit(url, first, first + 24, [event(first + 1)], modes=[mode(first)])


def fill(url, days):
    for number in range(days):
        day(url, number)
        if number < 2:
            mark(url, event(24 * number + 1).event_id, "corrected", site="Birch", note=f"day {number}")
    return url


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """Long enough for the journal to have a checkpoint."""
    return fill(tmp_path_factory.mktemp("whole"), 11)


def due_days(url):
    audited = (record for record in ResultsStore(url).ranges() if record.status == "audited")
    return sorted(set(range(11)) - {record.start.astype("M8[D]").item().day - 1 for record in audited})


def test_a_sound_store_is_left_as_it_is(whole):
    before = {path: path.stat().st_mtime_ns for path in whole.rglob("*")}
    assert fo_pipeline("verify", "--results", whole).stdout == "No fault is left.\n"
    assert {path: path.stat().st_mtime_ns for path in whole.rglob("*")} == before


@pytest.mark.parametrize(
    ("pattern", "is_cut", "days_due"),
    [
        ("events/*.parquet", True, 1),
        ("availability/*.parquet", False, 1),
        ("modes/_delta_log/*.json", False, 1),
        ("events/_delta_log/*03.json", True, 9),
        ("events", False, 11),
        ("ranges/_delta_log/*.json", True, 1),
        ("candidates/*.parquet", False, 0),
        ("reviews/*.parquet", True, 0),
        ("reviews/_delta_log/*.json", False, 0),
        ("reviews", False, 0),
        ("spare_reviews/*", True, 0),
        ("journal/_delta_log/*.checkpoint.parquet", True, 0),
        ("journal/_delta_log/*.json", True, 1),
    ],
)
def test_the_rest_is_kept_and_an_audit_of_what_is_due_makes_it_whole(whole, tmp_path, pattern, is_cut, days_due):
    store = shutil.copytree(whole, tmp_path / "results")
    path = max(store.glob(pattern))
    if is_cut:
        path.write_bytes(path.read_bytes()[:99])
    else:
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    if pattern.startswith(("events", "reviews", "modes")):
        with pytest.raises(storage.StorageError, match="fo-pipeline verify"):
            fo.load_events(store)

    assert {is_mended for is_mended, _ in verify(store)} == {True}
    assert list(verify(store)) == []
    due = due_days(store)
    assert len(due) == days_due
    assert set(fo.load_events(store)["start"].dt.day - 1) >= set(range(11)) - set(due)
    if days_due > 1:
        audit(store, 0, 24 * 11, [event(24 * n + 1) for n in range(11)], modes=[mode(24 * n) for n in range(11)])
    for number in due if days_due == 1 else ():
        day(store, number)
    by_pieces = dict.fromkeys(["ranges", "availability"] if days_due > 1 else [])
    assert contents(store) | by_pieces == contents(whole) | by_pieces


@pytest.mark.parametrize("lines", [0, 1], ids=["emptied", "cut between two lines"])
def test_an_entry_that_delta_lake_would_take_for_whole_loses_no_mark(whole, tmp_path, lines):
    store = shutil.copytree(whole, tmp_path / "results")
    entry = store / f"reviews/_delta_log/{1:020}.json"
    entry.write_text("".join(entry.read_text().splitlines(keepends=True)[:lines]))
    with pytest.raises(storage.StorageError, match="fo-pipeline verify"):
        fo.load_events(store)
    assert {is_mended for is_mended, _ in verify(store)} == {True}
    assert contents(store) == contents(whole)


@pytest.mark.parametrize("left", [b"", b'{"commitInfo":{"time'])
def test_a_commit_that_a_power_cut_left_unfinished_makes_nothing_due(whole, tmp_path, left):
    store = shutil.copytree(whole, tmp_path / "results")
    last = max(store.glob("events/_delta_log/*.json"))
    last.with_stem(f"{int(last.stem) + 1:020}").write_bytes(left)
    assert all(is_mended for is_mended, _ in verify(store))
    assert due_days(store) == []
    day(store, 11)
    assert len(fo.load_events(store)) == 12
    assert list(verify(store)) == []


def test_on_s3(s3):
    before, (files, root) = contents(fill(s3, 1)), storage.filesystem(s3)
    files.rm(max(files.glob(f"{root}/reviews/_delta_log/*.json")))
    files.pipe_file(files.glob(f"{root}/candidates/*.parquet")[0], b"damaged")
    assert {is_mended for is_mended, _ in verify(s3)} == {True}
    assert contents(s3) == before


@pytest.mark.parametrize("options", [(), ("--results", "typo"), ("--archive", "typo")])
def test_nothing_to_check_is_not_a_pass(tmp_path, options):
    fo_pipeline("verify", *options, cwd=tmp_path, expect=2)
    assert not list(tmp_path.iterdir())
