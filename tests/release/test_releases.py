"""What was written against a release, or by it, works today. freeze.py makes the folder of each release."""

import html
import json
import tomllib
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import fo_pipeline as fo
from tests.release import nights, outputs, sample, surface
from tests.support.cluster import PrefectServer
from tests.support.command import fo_pipeline

MARK = ("review", "review_note", "reviewer")
NOT_IN_SQL = ("exhibits", "signature")


@pytest.fixture(scope="module", params=sample.RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def contents(release):
    return json.loads((release / "contents.json").read_text())


@pytest.fixture(scope="module")
def original(release, tmp_path_factory):
    """The stores as released. Only other people's readers open this copy."""
    return sample.unpack(release, tmp_path_factory.mktemp("original"))


@pytest.fixture
def stores(release, tmp_path):
    return sample.unpack(release, tmp_path / "stores")


@pytest.fixture(scope="module", autouse=True)
def prefect_server(tmp_path_factory):
    server = PrefectServer(tmp_path_factory.mktemp("prefect"))
    yield server  # it starts while the first tests run
    server.stop()


@pytest.fixture(scope="module")
def later(release, s3_server, prefect_server, tmp_path_factory):
    """The stores, at the URLs where they were made, after more data and a nightly audit, and then after a redo."""
    folder, (archive, results) = tmp_path_factory.mktemp("later"), sample.urls(release)
    env = nights.environment(s3_server, prefect_server, folder)
    sample.upload(s3_server, release)
    prefect_server.wait()
    messages = nights.append_and_audit(release, folder, env)
    audited = sample.download(s3_server, release, folder / "audited")
    other_settings = {"FO_PIPELINE_DETECTION__MAX_HZ": "4.25"}  # so that there is something to redo
    fo_pipeline("audit", "--archive", archive, "--results", results, "--redo", env=env | other_settings)
    redone = sample.download(s3_server, release, folder / "redone")
    verified = fo_pipeline("verify", "--archive", archive, "--results", results, env=env).stdout
    return SimpleNamespace(messages=messages, audited=audited, redone=redone, verified=verified)


@pytest.fixture(scope="module")
def surface_without_stores(tmp_path_factory):
    return surface.declared() | outputs.exit_codes(tmp_path_factory.mktemp("exits"))


def holds(now, then):
    """Whether a value is the same, but for fields that were added at any depth."""
    if isinstance(then, dict):
        return all(name in now and holds(now[name], value) for name, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return pd.isna(now) if pd.isna(then) else now == then


def rows_of(stores, table):
    return sample.stored(stores / "results", table).to_pylist(maps_as_pydicts="strict")


def missing(rows, wanted):
    return [row for row in wanted if not any(holds(other, row) for other in rows)]


def is_like(answer, start_s, hz):
    """Whether an event stands for a tone, wherever today's detector puts its edges."""
    return abs(answer["start_s"] - start_s) < 40 and abs(answer["frequency_hz"] - hz) < 0.02


def like(answers, start_s, hz):
    (found,) = (one for one in answers if is_like(one, start_s, hz))
    return found


def appended_event(stores):
    start, _, tones = sample.EXPORTS["appended"]
    ((onset, hz),) = tones.items()
    return like(sample.standing(stores / "results"), pd.Timestamp(start, tz="UTC").timestamp() + onset, hz)


def test_the_stores_name_no_machine(original):
    assert sample.traces_of_a_machine(original) == {}


def test_every_setting_that_was_accepted_still_is(release):
    assert surface.refused(json.loads((release / "settings.json").read_text())) == []


def test_every_sample_is_read(original, stores, contents, tmp_path):
    a_day = {answer["event_id"][:8]: answer["event_id"] for answer in contents["answers"]}
    places, parts = ("--results", stores / "results", "--archive", stores / "archive.zarr"), []
    for event in a_day.values():
        sample.run("window", event, *places, "--before", 1200, "--after", 900, "--output", tmp_path / "window.csv")
        parts.append(sample.samples_of(fo.read(tmp_path / "window.csv")))
    read = pd.concat(parts).sort_index()
    assert len(read) == contents["values"]
    pd.testing.assert_series_equal(read, sample.samples_in(original / "archive.zarr"), check_exact=True)


def test_every_row_is_read(original, stores, contents):
    for table, count in contents["rows"].items():
        wanted = [{name: row[name] for name in row if name not in NOT_IN_SQL} for row in rows_of(original, table)]
        rows = fo.query(f"FROM {table}", stores / "results").to_dict("records")
        assert len(rows) == len(wanted) == count, table
        assert missing(rows, wanted) == [], table


def test_verify_leaves_no_fault_and_loses_nothing(original, stores, contents):
    for store in (("--archive", stores / "archive.zarr"), ("--results", stores / "results")):
        assert "fault:" not in sample.run("verify", *store)
    pd.testing.assert_series_equal(*(sample.samples_in(one / "archive.zarr") for one in (stores, original)))
    for table in contents["rows"]:
        assert missing(rows_of(stores, table), rows_of(original, table)) == [], table


def test_the_same_marks_stand(stores, contents):
    assert sample.standing(stores / "results") == contents["answers"]


def test_a_report_draws_every_exhibit_and_shows_the_marks(original, stores, contents, tmp_path):
    sample.run("report", "--results", stores / "results", "--output", tmp_path / "report")
    index = (tmp_path / "report/index.html").read_text("utf-8")
    exhibits = {event["event_id"]: event["exhibits"] for event in rows_of(original, "events")}
    for answer in contents["answers"]:
        (path,) = (tmp_path / "report").rglob(f"{answer['event_id']}*.html")
        page, drawn = html.unescape(path.read_text("utf-8")), exhibits[answer["event_id"]]
        assert path.name in index
        assert {exhibit["kind"] for exhibit in drawn} >= {"waveform", "spectrogram", "low_rank", "sparse"}
        assert [exhibit["title"] for exhibit in drawn if exhibit["title"] not in page] == []
        assert page.count("<svg") >= len(drawn)
        assert (answer["review_note"] or "") in page


def test_a_store_takes_a_new_mark_and_is_compacted_without_loss(original, stores, contents):
    at, first = ("--results", stores / "results"), contents["answers"][0]
    sample.run("review", first["event_id"], "false", "--reviewer", "second opinion", *at)
    sample.run("compact", "--keep-hours", 0, *at)
    marked = first | {"review": "false", "review_note": "", "reviewer": "second opinion", "source_site": None}
    assert sample.standing(stores / "results") == [marked, *contents["answers"][1:]]
    for table in contents["rows"]:
        assert missing(rows_of(stores, table), rows_of(original, table)) == []


def test_an_ingest_adds_to_the_archive_and_changes_nothing_in_it(original, later, tmp_path):
    added = sample.samples_of(fo.read(sample.write_export("appended", tmp_path)))
    wanted = pd.concat([sample.samples_in(original / "archive.zarr"), added]).sort_index()
    pd.testing.assert_series_equal(sample.samples_in(later.audited / "archive.zarr"), wanted, check_exact=True)


def test_what_was_removed_is_not_taken_from_the_inbox_again(original, later, contents):
    def removed(samples):
        times = samples.index.get_level_values(-1)
        return samples[(pd.Timestamp(start) <= times) & (times < pd.Timestamp(end))]

    if "removed" not in contents:
        pytest.skip("this release had no inbox and could not remove")
    start, end = contents["removed"]
    assert not removed(sample.samples_of(fo.read(original / "inbox/mistaken.csv"))).empty
    for stores in (original, later.audited, later.redone):
        assert removed(sample.samples_in(stores / "archive.zarr")).empty


def test_an_audit_posts_only_the_new_events(later, contents):
    posted = [event["event_id"] for message in later.messages for event in message["events"]]
    new = [
        now["event_id"]
        for now in sample.standing(later.audited / "results")
        if not any(is_like(now, then["start_s"], then["frequency_hz"]) for then in contents["answers"])
    ]
    assert appended_event(later.audited)["event_id"] in posted
    assert sorted(posted) == sorted(new)


def test_an_audit_leaves_the_first_day_alone(original, later, contents):
    first_day = np.datetime64(sample.EXPORTS["first"][0], "D").item()
    for table in contents["rows"].keys() & {"events", "modes", "ranges"}:
        untouched = [row for row in rows_of(original, table) if row["start"].date() == first_day]
        assert untouched, table
        assert missing(rows_of(later.audited, table), untouched) == [], table


@pytest.mark.parametrize("stage", ["audited", "redone"])
def test_an_audit_keeps_the_marks(original, later, contents, stage):
    stores = getattr(later, stage)
    assert missing(rows_of(stores, "reviews"), rows_of(original, "reviews")) == []
    answers = sample.standing(stores / "results")
    for then in contents["answers"]:
        now, kept = like(answers, then["start_s"], then["frequency_hz"]), (*MARK, "source_site")
        kept = kept if then["review"] else MARK  # an unmarked event's source is today's answer
        assert [now[name] for name in kept] == [then[name] for name in kept]
    assert appended_event(stores)["review"] is None


def test_a_redo_replaces_what_the_release_found(later):
    for table in ("events", "ranges"):
        made_with = fo.query(f"SELECT settings FROM {table}", later.redone / "results")["settings"]
        assert {json.loads(text)["detection"]["max_hz"] for text in made_with} == {4.25}
    assert {row["product_version"] for row in rows_of(later.redone, "modes")} <= {fo.__version__}
    assert {row["status"] for row in rows_of(later.redone, "ranges")} == {"audited", "no_data"}


def test_verify_finds_no_fault_after_the_audits(later):
    assert "fault:" not in later.verified


def test_todays_surface_holds_the_released_one(release, later, surface_without_stores, tmp_path):
    released = tomllib.loads((release / "surface.toml").read_text())
    today = surface_without_stores | outputs.of_stores(later.audited, later.messages, tmp_path)
    assert surface.broken(released, today) == []
