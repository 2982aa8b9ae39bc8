import json

import pytest

import fo_pipeline as fo
from tests.support.command import fo_pipeline


def test_each_labelled_recording_is_one_event_at_or_near_its_source(shared):
    for case in json.loads((shared / "recordings" / "truth.json").read_text()):
        (event,), (truth,) = fo.analyze(fo.read(shared / "recordings" / case["path"])), case["events"]
        assert truth["frequency_hz"][0] - 0.02 <= event.frequency_hz <= truth["frequency_hz"][1] + 0.02, case["path"]
        assert event.candidates[0].site in truth["right"], case["path"]


def test_the_new_england_event_comes_from_beyond_its_terminal(shared):
    (event,) = json.loads(fo_pipeline("analyze", shared / "recordings" / "isone_case3.csv", "--format=json").stdout)
    assert (event["verdict"], event["beyond_terminal"]) == ("beyond", "Sub:2:Ln:2")
    assert event["frequency_hz"] == pytest.approx(1.13, abs=0.02)


def test_the_papers_method_finds_case_12_from_its_published_onset(shared):
    event = fo.locate(fo.read(shared / "recordings" / "contest" / "Case12"), "2000-01-01T00:00:30", method="paper")
    assert (event.method, event.candidates[0].site) == ("paper", "6335")


def test_a_real_ringdown_among_gaps_is_no_event(shared):
    assert fo.analyze(fo.read(shared / "recordings" / "line_pmu_with_gaps.csv")) == []
