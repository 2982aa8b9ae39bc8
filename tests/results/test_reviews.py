import shutil

import pytest

import fo_pipeline as fo
from fo_pipeline.results import event_records
from fo_pipeline.results.reviews import mark
from tests.support.results import audit, event

SECOND = 1 / 3600  # in hours
MARKED, NEIGHBOUR, UNSURE = event(1), event(1, hz=0.715), event(5, verdict="inconclusive")


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reviews")
    audit(folder, 0, 24, [MARKED, NEIGHBOUR, UNSURE])
    return folder


@pytest.fixture
def results(template, tmp_path):
    return shutil.copytree(template, tmp_path / "results")


def marks(results):
    return {row["event_id"]: (row["review"], row["source_site"]) for row in event_records(results) if row["review"]}


@pytest.mark.parametrize(
    "redone",
    [MARKED, event(1 + 4 * SECOND, hz=0.702), event(0.5, minutes=40), event(1 - 3 * SECOND, minutes=600)],
    ids=["the same", "shifted", "began earlier", "went on"],
)
def test_a_mark_follows_its_event_through_a_redo_and_not_its_neighbour(results, redone):
    mark(results, MARKED.event_id, "corrected", site="Birch", note="valve found sticking")
    audit(results, 0, 24, [redone, NEIGHBOUR])
    assert marks(results) == {redone.event_id: ("corrected", "Birch")}


def test_a_mark_waits_for_an_event_that_a_redo_dropped_and_passes_to_no_other(results):
    mark(results, MARKED.event_id, "false")
    audit(results, 0, 24, [NEIGHBOUR, event(1.2), event(0.1, minutes=900)])
    assert marks(results) == {}
    audit(results, 0, 24, [MARKED])
    assert marks(results) == {MARKED.event_id: ("false", None)}


def test_a_confirmed_source_stands_when_a_redo_names_another(results):
    mark(results, MARKED.event_id, "confirmed")
    audit(results, 0, 24, [event(1, ("Cedar", "Alder"))])
    assert marks(results) == {MARKED.event_id: ("confirmed", "Alder")}


def test_confirming_an_inconclusive_event_names_no_source(results):
    mark(results, UNSURE.event_id, "confirmed")
    assert marks(results) == {UNSURE.event_id: ("confirmed", None)}


def test_the_newest_mark_stands_and_all_are_kept(results):
    for status in ("confirmed", "false"):
        assert mark(results, MARKED.event_id, status)["review"] == status
    assert mark(results, MARKED.event_id, "cleared")["source_site"] == "Alder"
    assert marks(results) == {}
    assert fo.query("FROM reviews ORDER BY number", results)["status"].tolist() == ["confirmed", "false", "cleared"]


def test_marks_count_in_the_repeat_sources(results):
    mark(results, MARKED.event_id, "false")
    for corrected in (NEIGHBOUR, UNSURE):
        mark(results, corrected.event_id, "corrected", site="Birch")
    assert fo.query("SELECT site, events, reviewed FROM repeat_sources", results).values.tolist() == [["Birch", 2, 2]]


@pytest.mark.parametrize(
    ("event_id", "status", "site", "cause"),
    [
        ("a'b", "false", None, "no stored event"),
        (MARKED.event_id, "corrected", None, "needs the true source"),
        (MARKED.event_id, "confirmed", "Birch", "only a correction"),
    ],
)
def test_a_mark_that_makes_no_sense_is_refused(results, event_id, status, site, cause):
    with pytest.raises(fo.InputError, match=cause):
        mark(results, event_id, status, site=site)
    assert fo.query("FROM reviews", results).empty
