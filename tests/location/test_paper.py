from dataclasses import replace

import numpy as np
import pytest

import fo_pipeline as fo
from fo_pipeline.location.paper.algorithm import TRUST, locate_paper
from fo_pipeline.location.paper.matrix import measurement_matrix
from fo_pipeline.recording import validated
from fo_pipeline.settings import PaperSettings, Settings
from fo_pipeline.simulate import Fault, Forcing, Pmus, Scenario, synthetic_grid

GRID = synthetic_grid(3)
SOURCE = "Plant02"
PMUS = Pmus(sites=GRID.generators, currents=False, noise=0, offset_hz=0, levels_kv=[345])
RESONANT = Scenario(GRID, 30, [Forcing("exciter", SOURCE, 0.535, 12, 60, swing_mva=80)], pmus=PMUS, ambient=0)
ONSET = RESONANT.at(12)


def recorded(faults=(), **pmus):
    return replace(RESONANT, pmus=replace(PMUS, **pmus), faults=faults).recording()


def matrix_of(recording, onset=ONSET, **paper):
    return measurement_matrix(validated(recording), onset, PaperSettings(**paper))


def located(recording, onset=ONSET, **settings):
    return locate_paper(validated(recording), onset, Settings(**settings))[0]


@pytest.mark.parametrize("solver", ["fast", "exact_alm"])
def test_a_resonant_source_is_first_and_every_site_is_ranked(solver):
    location = located(recorded(), solver=solver, sites=GRID.places)
    first = location.candidates[0]
    assert (first.site, first.area, location.verdict, location.method) == (SOURCE, "Area1", "located", "paper")
    assert SOURCE in location.summary
    assert [candidate.rank for candidate in location.candidates] == list(range(1, 11))
    assert {candidate.site for candidate in location.candidates} == set(GRID.generators)
    probabilities = [candidate.probability for candidate in location.candidates]
    assert probabilities == sorted(probabilities, reverse=True)
    assert sum(probabilities) == pytest.approx(1) == sum(location.area_probabilities.values())
    assert 0.1 < location.confidence <= TRUST


@pytest.mark.parametrize("types", [("vm",), ("va", "freq"), ("vm", "va", "freq")])
def test_the_matrix_has_a_normalised_block_for_each_type(types):
    matrix = matrix_of(recorded(currents=True, sites=GRID.buses), types=types, window_s=5)
    assert matrix.values.shape == (len(types) * len(GRID.buses), 151)
    assert matrix.sites == GRID.buses * len(types)
    for name in types:
        assert np.abs(matrix.values[np.array(matrix.variables) == name]).max() == 1
    np.testing.assert_allclose(matrix.values[:, 0], 0, atol=0.01)


@pytest.mark.parametrize("offset_hz", [-0.2, 0.03, 1.5])
def test_drift_wraps_units_and_voltage_levels_change_nothing(offset_hz):
    recording = recorded(offset_hz=offset_hz, levels_kv=[20, 138, 765])
    recording["va"] = np.radians(recording.va % 360).assign_attrs(units="rad")
    np.testing.assert_allclose(matrix_of(recording).values, matrix_of(recorded()).values, atol=1e-3)


def test_drift_is_removed_when_the_recording_starts_at_the_onset():
    drifting, nominal = (recorded(offset_hz=hz).sel(time=slice(ONSET, None)) for hz in (0.1, 0))
    np.testing.assert_allclose(matrix_of(drifting).values, matrix_of(nominal).values, atol=1e-3)
    assert located(drifting).candidates[0].site == SOURCE


def test_absent_frequencies_are_taken_from_the_angles():
    derived = matrix_of(recorded(offset_hz=0.02).drop_vars("freq")).values
    np.testing.assert_allclose(derived[:, :-1], matrix_of(recorded()).values[:, :-1], atol=1e-3)


def test_faulty_pmus_neither_win_nor_hide_the_source():
    faults = [
        Fault("gap", SOURCE, 15, 0.2),
        Fault("gap", "Plant03", 0, 13),
        Fault("zeros", "Plant04", 16, 0.2),
        Fault("spike", "Plant05", 17),
        Fault("frozen", "Plant06", 5, 30),
        Fault("gap", "Plant07", 0, 30),
    ]
    location = located(recorded(faults, noise=0.1, offset_hz=0.2))
    sites = [candidate.site for candidate in location.candidates]
    assert sites[0] == SOURCE
    assert set(GRID.generators) - set(sites) == {"Plant06", "Plant07"}
    reasons = {(loss.terminal, loss.reason) for loss in location.left_out}
    assert reasons >= {("Plant04", "zero"), ("Plant05", "spike"), ("Plant06", "frozen"), ("Plant07", "missing")}


def test_a_site_speaks_through_its_best_terminal():
    recording = recorded(currents=True, sites=GRID.buses)
    whole = matrix_of(recording).values
    for name in recording.data_vars:
        recording[name].values[np.flatnonzero(recording.site == "Sub03")[0], 400:430] = np.nan
    np.testing.assert_array_equal(matrix_of(recording).values, whole)


@pytest.mark.parametrize(
    ("recording", "paper", "reason"),
    [
        (recorded(), {"xi": 2}, "sparse part is zero"),
        (recorded().drop_vars("vm"), {"types": ["vm"]}, "no site has a usable voltage magnitude"),
        (recorded(currents=True).drop_vars(["vm", "va", "freq"]), {}, "no site has a usable"),
        (replace(RESONANT, disturbances=[], pmus=replace(PMUS, offset_hz=0.1)).recording(), {}, "no site has"),
    ],
)
def test_no_evidence_is_no_answer(recording, paper, reason):
    location = located(recording, paper=paper)
    assert (location.candidates, location.confidence, location.verdict) == ((), 0, "inconclusive")
    assert reason in location.summary


def test_one_site_or_a_tie_is_inconclusive():
    assert "nothing to compare" in located(recorded(sites=[SOURCE])).summary
    twins = recorded().isel(terminal=[1, *range(10)]).drop_vars("site").assign_coords(terminal=list("abcdefghijk"))
    assert located(twins).verdict == "inconclusive"


@pytest.mark.parametrize("seconds", [-1, 30, 1e6])
def test_an_onset_outside_the_recording_is_refused(seconds):
    with pytest.raises(fo.InputError, match="no data follow it"):
        located(recorded(), RESONANT.at(seconds))


def test_contest_case_12_survives_an_onset_that_is_seconds_off(shared):
    recording = fo.read(shared / "recordings" / "contest" / "Case12")
    for second in (28, 29, 30, 31, 32):
        assert located(recording, recording.time.values[30 * second]).candidates[0].site == "6335"
