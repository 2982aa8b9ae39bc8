"""An engineer's finding on one event shows on the others from that source."""

import json
from dataclasses import replace

import pytest

import fo_pipeline as fo
from fo_pipeline.report import write_report
from fo_pipeline.results.reviews import mark
from fo_pipeline.simulate import Forcing, Pmus, Scenario, synthetic_grid
from tests.support.command import fo_pipeline
from tests.support.results import at, audit

GRID = synthetic_grid(seed=41, machines=6)
HIDDEN, OTHER, THIRD = (GRID.generators[number] for number in (0, 3, 5))
RESONANT_HZ = min(GRID.oscillatory_modes(0.2, 1.0), key=lambda mode: mode[1])[0]
PLANTED = [
    (HIDDEN, RESONANT_HZ, 30),
    (OTHER, RESONANT_HZ, 30),
    (HIDDEN, RESONANT_HZ, 15),
    (THIRD, 1.7, 30),
    (HIDDEN, 1.7, 40),
]


@pytest.fixture(scope="module")
def events():
    pmus, found = Pmus(sites=[bus for bus in GRID.buses if bus not in GRID.generators]), []
    for hour, (site, hz, size) in enumerate(PLANTED):
        forcing = Forcing("governor", site, hz, 300, 120, swing_mva=size)
        found += fo.analyze(Scenario(GRID, 450, [forcing], pmus=pmus, start=at(hour), seed=hour).recording())
    return [replace(event, exhibits=None) for event in found]


def test_a_correction_to_a_plant_with_no_pmu_reaches_its_other_events_only(events, tmp_path):
    audit(tmp_path / "results", 0, 6, events)
    before, first = fo.load_events(tmp_path / "results"), events[0].event_id
    assert before["resembles_event"].isna().all()

    mark(tmp_path / "results", first, "corrected", site=HIDDEN)
    after = fo.load_events(tmp_path / "results")
    assert after["resembles_site"].fillna("").tolist() == ["", "", HIDDEN, "", HIDDEN]
    assert set(after["resembles_event"].dropna()) == {first}
    own = ["site", "beyond_terminal", "confidence", "summary"]
    assert after[own].equals(before[own])
    assert after["source_site"][1:].equals(before["source_site"][1:])

    sentence = f"It resembles {first}, whose source on review was {HIDDEN}."
    assert fo_pipeline("events", "--results", tmp_path / "results").stdout.count(sentence) == 2
    listed = json.loads(fo_pipeline("events", "--results", tmp_path / "results", "--format", "json").stdout)
    assert "signature" not in listed[0]
    write_report(tmp_path / "results", tmp_path / "report")
    assert sum(sentence in page.read_text() for page in (tmp_path / "report").rglob("*.html")) == 2

    mark(tmp_path / "results", first, "false")
    assert fo.load_events(tmp_path / "results")["resembles_event"].isna().all()
