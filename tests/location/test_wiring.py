import json

import numpy as np
import pytest

import fo_pipeline as fo
from fo_pipeline.location.observing.observe import observe
from fo_pipeline.location.wiring.stretch import wiring_at
from fo_pipeline.measurements import MemoryMeasurements
from fo_pipeline.signals.tone import Tone
from fo_pipeline.simulate import Forcing, Pmus, Scenario, synthetic_grid
from fo_pipeline.times import duration
from tests.support.command import fo_pipeline

GRID = synthetic_grid(seed=41, machines=6)
SOURCE = GRID.generators[2]
(HOST,) = GRID.vicinity(SOURCE, 1) - {SOURCE}
UNIT, OTHER = f"{SOURCE}-{HOST}", GRID.generators[4]


@pytest.fixture(scope="module")
def sound():
    return Scenario(GRID, 600, [Forcing("governor", SOURCE, 0.9, 400, 150)], pmus=Pmus()).recording()


def turned(recording, **degrees):
    recording = recording.copy(deep=True)
    for terminal, turn in degrees.items():
        recording["ia"].loc[terminal] += turn
    return recording


def delayed(recording, site, seconds):
    recording = recording.copy(deep=True)
    for variable in recording.data_vars.values():
        rows = recording["site"].values == site
        variable.values[rows] = np.roll(variable.values[rows], 30 * seconds, axis=1)
    return recording.isel(time=slice(30 * abs(seconds), -30 * abs(seconds)))


@pytest.mark.parametrize(
    ("degrees", "fault"), [(180, "reversed"), (120, "on the wrong phase"), (-120, "on the wrong phase")]
)
def test_a_current_that_the_data_prove_wrong_is_corrected(sound, degrees, fault):
    (right,), (event,) = fo.analyze(sound), fo.analyze(turned(sound, **{UNIT: degrees}))
    assert right.wiring == ()
    assert [vars(one) for one in event.wiring] == [{"terminal": UNIT, "fault": f"current {fault}", "corrected": True}]
    assert [one.flow for one in event.energy_flow] == pytest.approx([one.flow for one in right.energy_flow], abs=0.02)
    assert (event.verdict, event.candidates[0].site) == ("located", SOURCE)


def test_a_line_that_looks_reversed_from_its_one_measured_end_is_left_out(sound):
    (event,) = fo.analyze(turned(sound, **{UNIT: 180}).drop_sel(terminal=f"{HOST}-{SOURCE}"))
    assert [(one.terminal, one.corrected) for one in event.wiring] == [(UNIT, False)]
    assert UNIT not in [one.terminal for one in event.energy_flow]
    assert event.candidates[0].site == SOURCE


@pytest.mark.parametrize(("seconds", "fault"), [(1, "clock 1 s ahead"), (-18, "clock 18 s behind")])
def test_a_pmu_whose_clock_is_off_is_left_out(sound, seconds, fault):
    (event,) = fo.analyze(delayed(sound, OTHER, seconds))
    assert {(one.terminal.split("-")[0], one.fault, one.corrected) for one in event.wiring} == {(OTHER, fault, False)}
    assert event.candidates[0].site == SOURCE
    assert OTHER not in [candidate.site for candidate in event.candidates]


@pytest.mark.filterwarnings("ignore::zarr.errors.UnstableSpecificationWarning")
def test_inspect_lists_the_faults_of_quiet_data_and_a_mapping_states_a_reversal(sound, tmp_path):
    quiet = delayed(turned(sound, **{UNIT: 180}), OTHER, 2).isel(time=slice(390 * 30))
    quiet.to_zarr(tmp_path / "pmu.zarr", consolidated=False)
    (tmp_path / "mapping.toml").write_text(f'[terminals."{UNIT}"]\nreversed = true\n')
    assert f"'{UNIT}': current reversed" in fo_pipeline("inspect", tmp_path / "pmu.zarr").stdout
    mapped = fo_pipeline("inspect", tmp_path / "pmu.zarr", "--mapping", tmp_path / "mapping.toml", "--format", "json")
    assert [one["fault"] for one in json.loads(mapped.stdout)["wiring"]] == ["clock 2 s ahead"]


def test_a_stated_reversal_turns_powers_and_currents(tmp_path):
    rows = [f"2026-03-01T00:00:{second:02}Z,200,{second},500,{second - 10},290,50" for second in range(40)]
    header = "Time,Elm VM (kV),Elm VA (deg),Elm IM (A),Elm IA (deg),Elm P (MW),Elm Q (Mvar)"
    (tmp_path / "elm.csv").write_text("\n".join([header, *rows]))
    (tmp_path / "mapping.toml").write_text("[terminals.Elm]\nreversed = true\n")
    first = fo.read(tmp_path / "elm.csv", mapping=tmp_path / "mapping.toml").isel(terminal=0, time=0)
    assert [first[name].item() for name in ("p", "q", "im", "ia", "va")] == [-290, -50, 500, 170, 0]


def test_the_events_of_one_recording_list_the_same_faults():
    forcings = [Forcing("governor", SOURCE, 0.9, 10, 100), Forcing("exciter", OTHER, 2.3, 300, 100, swing_mva=5)]
    recording = Scenario(GRID, 420, forcings).recording()
    miswired = dict.fromkeys(recording["terminal"].values[::5], 180)
    first, second = fo.analyze(turned(recording, **miswired))
    assert first.wiring == second.wiring
    assert {one.terminal for one in first.wiring if one.corrected} <= miswired.keys()
    assert sum(one.corrected for one in first.wiring) >= len(miswired) / 2


def test_a_long_archive_is_judged_by_the_quarter_hour_whatever_was_asked_before():
    recording = Scenario(GRID, 2700, pmus=Pmus(sites=[SOURCE, HOST], rate=10)).recording()
    recording["ia"].loc[UNIT][9000:18000] += 180

    def faults(measurements, seconds):
        tone = Tone.steady(measurements.start + duration(seconds), 0.9, 60)
        return [(one.terminal, one.fault) for one in observe(measurements, tone).wiring]

    shared, expected = (
        MemoryMeasurements(recording),
        [[], [(UNIT, "current reversed")], [(UNIT, "current reversed")], []],
    )
    assert [faults(shared, seconds) for seconds in (800, 900, 1700, 1800)] == expected
    assert [faults(MemoryMeasurements(recording), seconds) for seconds in (800, 900, 1700, 1800)] == expected


@pytest.mark.parametrize("hz", [0.03, 0.07])
def test_the_source_of_a_slow_oscillation_is_not_taken_for_a_clock_that_is_ahead(hz):
    scenario = Scenario(GRID, 600, [Forcing("governor", SOURCE, hz, -60, 900, swing_mva=100)], pmus=Pmus(rate=10))
    measurements = MemoryMeasurements(scenario.recording())
    assert wiring_at(measurements, measurements.start).faults == ()
