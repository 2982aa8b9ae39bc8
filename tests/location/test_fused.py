import functools

import numpy as np
import pytest

import fo_pipeline as fo
from fo_pipeline.location.fusion import fitted_weights
from fo_pipeline.simulate import Forcing, Pmus, Scenario, synthetic_grid

GRID = synthetic_grid(seed=41)  # the weights were fitted on other seeds
PLANTS, LOADS = GRID.generators, GRID.sources("load")
SITES = (*PLANTS, *LOADS[::2])
RESONANT_HZ = min(GRID.oscillatory_modes(0.2, 1.0), key=lambda mode: mode[1])[0]
ONSET_S = 400
GOVERNOR = Forcing("governor", PLANTS[2], RESONANT_HZ, ONSET_S, 150)
EXCITER = Forcing("exciter", PLANTS[6], 0.45, ONSET_S, 150)
LOAD = Forcing("load", LOADS[4], 1.7, ONSET_S, 150)


@functools.cache
def _simulated(forcings, sites, **pmus):
    return Scenario(GRID, 600, forcings, pmus=Pmus(sites=sites, **pmus))


@functools.cache
def _recording(forcings, sites, **pmus):
    return _simulated(forcings, sites, **pmus).recording()


def recording(*forcings, sites=SITES, **pmus):
    return _recording(forcings, sites, **pmus).copy(deep=True)


def only_event(data, **options):
    (event,) = fo.analyze(data, **options)
    return event


def rows_of(data, site):
    return np.flatnonzero(data["site"].values == site)


@pytest.mark.parametrize(("forcing", "hint"), [(GOVERNOR, "active power"), (EXCITER, "voltage"), (LOAD, None)])
def test_each_kind_of_source_is_named_with_its_evidence(forcing, hint):
    event = only_event(recording(forcing))
    first = event.candidates[0]
    assert (first.site, event.verdict, event.control_hint) == (forcing.site, "located", hint)
    assert 0.9 <= event.confidence < 1
    assert {evidence.method for evidence in first.evidence} == {"energy_flow", "baseline", "voltage_forcing", "rpca"}
    assert all(part in event.summary for part in (forcing.site, "oscillation energy", "RPCA rank"))
    assert [candidate.rank for candidate in event.candidates] == list(range(1, len(SITES) + 1))
    assert sum(candidate.probability for candidate in event.candidates) == pytest.approx(1)
    assert event.amplitude == pytest.approx(30, rel=0.35)


@pytest.mark.parametrize(
    ("variables", "silent"),
    [
        (["vm", "va", "freq"], {"energy_flow"}),
        (["freq"], {"energy_flow", "voltage_forcing"}),
        (["va"], {"energy_flow", "voltage_forcing"}),
    ],
)
def test_an_archive_without_currents_works_and_says_which_evidence_is_absent(variables, silent):
    event = only_event(recording(Forcing("governor", PLANTS[2], 1.9, ONSET_S, 150))[variables])
    assert event.candidates[0].site == PLANTS[2]
    assert set(event.silent_methods) == silent


def test_powers_and_other_units_give_the_answer_that_currents_do():
    data = recording(GOVERNOR)
    power = 3e-3 * data["vm"] * data["im"] * np.exp(1j * np.radians(data["va"] - data["ia"]))
    other = data.drop_vars(["im", "ia"]).assign(
        p=(1e3 * power.real).assign_attrs(units="kW"),
        q=power.imag.assign_attrs(units="MVAR"),
        vm=(1e3 * data["vm"]).assign_attrs(units="V"),
        va=np.radians(data["va"]).assign_attrs(units="rad"),
    )
    given, derived = only_event(other.transpose("time", "terminal")), only_event(data)
    assert given.candidates[0].site == derived.candidates[0].site
    assert given.amplitude == pytest.approx(derived.amplitude, rel=1e-3)
    assert [flow.flow for flow in given.energy_flow] == pytest.approx(
        [flow.flow for flow in derived.energy_flow], abs=0.01
    )


def test_a_fifty_hertz_grid_is_no_different():
    assert only_event(recording(EXCITER, rate=25, nominal_hz=50)).candidates[0].site == EXCITER.site


def test_a_source_without_a_pmu_lies_beyond_the_terminal_that_leads_to_it():
    (neighbour,) = GRID.vicinity(GOVERNOR.site, 1) - {GOVERNOR.site}
    event = only_event(recording(GOVERNOR, sites=tuple(sorted({*SITES, neighbour} - {GOVERNOR.site}))))
    assert (event.verdict, event.candidates[0].site) == ("beyond", neighbour)
    assert event.beyond_terminal == f"{neighbour}-{GOVERNOR.site}"
    assert event.beyond_terminal in event.summary


@pytest.mark.parametrize("currents", [True, False])
def test_two_sources_at_one_frequency_both_rank_high(currents):
    pair = [
        Forcing("governor", site, 1.55, ONSET_S + late_s, 150) for site, late_s in ((PLANTS[1], 0), (PLANTS[7], 0.2))
    ]
    event = only_event(recording(*pair, currents=currents))
    assert {candidate.site for candidate in event.candidates[:2]} == {PLANTS[1], PLANTS[7]}


def test_two_sources_at_two_frequencies_are_each_located():
    events = sorted(fo.analyze(recording(EXCITER, LOAD)), key=lambda event: event.frequency_hz)
    assert [event.candidates[0].site for event in events] == [EXCITER.site, LOAD.site]


def spoil(values, fault):
    rng, during = np.random.default_rng(0), np.s_[(ONSET_S + 10) * 30 : (ONSET_S + 140) * 30]
    size = np.abs(values).mean()
    if fault == "noisy":
        values[during] += 0.02 * size * rng.standard_normal(values[during].size)
    elif fault == "wandering":
        values[during] += 0.002 * size * np.cumsum(rng.standard_normal(values[during].size))
    elif fault == "spiking":
        values[during][:: round(30 / RESONANT_HZ)] *= 1.3
    elif fault == "bursts":
        values[during][np.arange(values[during].size) % 400 < 9] *= 1.2
    elif fault == "step":
        values[during] *= 1.1
    elif fault == "gaps":
        values[during][np.arange(values[during].size) % 600 < 120] = np.nan
    else:
        values[during] = {"frozen": values[during][0], "zero": 0, "missing": np.nan}[fault]


@pytest.mark.parametrize(
    "fault", ["noisy", "wandering", "spiking", "bursts", "step", "gaps", "frozen", "zero", "missing"]
)
@pytest.mark.parametrize("currents", [True, False])
def test_one_bad_pmu_neither_hides_the_event_nor_takes_the_blame(fault, currents):
    data, bad = recording(GOVERNOR, currents=currents), PLANTS[8]
    for variable in data.data_vars.values():
        for row in rows_of(data, bad):
            spoil(variable.values[row], fault)
    events = fo.analyze(data)
    (event,) = (event for event in events if abs(event.frequency_hz - RESONANT_HZ) < 0.01)
    assert event.candidates[0].site == GOVERNOR.site
    assert all(other.verdict == "inconclusive" for other in events if other is not event)
    first_by_rpca = [one.site for one in event.candidates for e in one.evidence if (e.method, e.rank) == ("rpca", 1)]
    assert first_by_rpca not in ([], [bad])
    if fault in ("frozen", "zero", "missing"):
        assert {loss.reason for loss in event.left_out if loss.terminal.startswith(bad)} >= {fault, "too little data"}


def test_an_oscillation_at_one_site_alone_is_inconclusive():
    data = recording()
    wave = 1 + 2e-3 * np.sin(2 * np.pi * 1.3 * np.arange(data.sizes["time"]) / 30)
    data["vm"].values[rows_of(data, PLANTS[0]), ONSET_S * 30 :] *= wave[ONSET_S * 30 :].astype(np.float32)
    event = only_event(data)
    assert (event.verdict, event.candidates[0].site) == ("inconclusive", PLANTS[0])
    assert event.confidence <= 0.3
    assert "instrument" in event.summary


def test_areas_get_the_probability_of_their_sites():
    event = only_event(recording(GOVERNOR), settings=fo.Settings(sites=dict(GRID.places)))
    area = GRID.places[GOVERNOR.site].area
    assert event.candidates[0].area == next(iter(event.area_probabilities)) == area
    assert sum(event.area_probabilities.values()) == pytest.approx(1)


def test_an_event_that_was_already_running_is_located_without_a_baseline():
    during = slice((ONSET_S + 30) * 30, (ONSET_S + 140) * 30)
    event = only_event(recording(EXCITER).isel(time=during))
    assert event.candidates[0].site == EXCITER.site
    assert "precede the onset" in event.silent_methods["baseline"]

    # At resonance the loads export more energy than the source, and only a baseline would tell them apart.
    event = only_event(recording(GOVERNOR).isel(time=during))
    assert event.verdict == "inconclusive"
    assert GOVERNOR.site in [candidate.site for candidate in event.candidates[:3]]


@pytest.mark.parametrize("late_s", [-5, 0, 20])
def test_locate_takes_a_rough_onset(late_s):
    onset = _simulated((EXCITER,), SITES).at(ONSET_S + late_s)
    location = fo.locate(recording(EXCITER), onset=onset)
    assert (location.candidates[0].site, location.method) == (EXCITER.site, "fused")


@pytest.mark.parametrize("kind", ["exciter", "governor"])
@pytest.mark.parametrize("duration_s", [12, 41])
def test_a_study_from_rest_is_located_by_its_first_swing(kind, duration_s):
    scenario = Scenario(GRID, duration_s, [Forcing(kind, PLANTS[3], RESONANT_HZ, 1, 99)], pmus=Pmus(noise=0), ambient=0)
    location = fo.locate(scenario.recording(), onset=scenario.at(1))
    assert location.candidates[0].site == PLANTS[3]
    assert "moves first" in location.summary


def test_locate_does_not_name_a_source_where_nothing_oscillates():
    location = fo.locate(recording(), onset=_simulated((), SITES).at(ONSET_S))
    assert location.verdict == "inconclusive"
    assert location.confidence <= 0.3


def test_no_usable_data_give_no_event_and_no_candidate():
    data = recording(GOVERNOR)
    for variable in data.data_vars.values():
        variable.values[:] = np.nan
    assert fo.analyze(data) == []
    assert fo.locate(data, onset=data["time"].values[9000]).candidates == ()


def test_every_situation_has_weights():
    data, history = ("currents", "voltages", "angles"), ("long baseline", "short baseline", "no baseline", "from rest")
    assert set(fitted_weights()) == {f"{one}, {other}" for one in data for other in history}
