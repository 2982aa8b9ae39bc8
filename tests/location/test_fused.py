import functools
from dataclasses import replace

import numpy as np
import pytest

import fo_pipeline as fo
from fo_pipeline.location.fusion import UNCHECKED, fitted_model
from fo_pipeline.simulate import Forcing, Pmus, Scenario, synthetic_grid
from fo_pipeline.simulate.network import draw_network
from fo_pipeline.simulate.synthetic import grid_on

GRID = synthetic_grid(seed=41)  # the model was fitted on other grids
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
    assert event.summary.startswith(f"The source is at or next to {forcing.site}: it ")
    assert "rank" not in event.summary
    assert event.further_sources == event.wiring == ()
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
        Forcing("governor", site, 2.1, ONSET_S + late_s, 150) for site, late_s in ((PLANTS[1], 0), (PLANTS[7], 0.2))
    ]
    event = only_event(recording(*pair, currents=currents))
    first, second = event.candidates[:2]
    assert {first.site, second.site} == {PLANTS[1], PLANTS[7]}
    if currents:
        assert [(source.site, source.seen_from_s) for source in event.further_sources] == [(second.site, 0)]
        assert second.probability > 0.3
        assert f"A further source lies at or next to {second.site}." in event.summary


def test_a_source_that_joins_later_is_named():
    first, second = Forcing("governor", PLANTS[1], 2.1, 300, 1150), Forcing("governor", PLANTS[7], 2.1, 1000.2, 450)
    event = only_event(Scenario(GRID, 1500, [first, second], pmus=Pmus(sites=SITES)).recording())
    (joined,) = event.further_sources
    assert (event.candidates[0].site, joined.site) == (first.site, second.site)
    assert 600 < joined.seen_from_s < 900
    assert only_event(Scenario(GRID, 1500, [first], pmus=Pmus(sites=SITES)).recording()).further_sources == ()


def test_the_one_monitored_site_names_the_terminal_that_leads_to_the_source():
    (neighbour,) = GRID.vicinity(EXCITER.site, 1) - {EXCITER.site}
    event = only_event(recording(Forcing("governor", EXCITER.site, 1.9, ONSET_S, 150), sites=(neighbour,)))
    assert (event.verdict, event.beyond_terminal) == ("beyond", f"{neighbour}-{EXCITER.site}")


def test_a_site_with_no_current_wins_over_the_neighbour_that_relays_its_energy():
    (neighbour,) = GRID.vicinity(GOVERNOR.site, 1) - {GOVERNOR.site}
    data = recording(GOVERNOR, sites=tuple(sorted({*SITES, neighbour})))
    for name in ("im", "ia"):
        data[name].values[rows_of(data, GOVERNOR.site)] = np.nan
    event = only_event(data)
    assert (event.verdict, event.candidates[0].site) == ("located", GOVERNOR.site)


def test_a_source_outside_the_footprint_is_beyond_a_tie_and_no_plant_is_blamed():
    inside = tuple(site for site, place in GRID.places.items() if place.area != GRID.places[GOVERNOR.site].area)
    data = recording(GOVERNOR, sites=inside)
    event = only_event(data)
    assert event.verdict == "beyond"
    assert data["toward"].sel(terminal=event.beyond_terminal).item() not in inside


def test_what_speaks_against_the_verdict_is_said_apart():
    data = recording(GOVERNOR)
    data["ia"].values[rows_of(data, GOVERNOR.site)] += 180  # no far end has a PMU that could prove it
    event = only_event(data.drop_vars("toward"))
    reasons, _, against = event.summary.partition("Against it: ")
    assert event.candidates[0].site == GOVERNOR.site
    assert "ambient behaviour" in reasons
    assert "absorbs" not in reasons
    assert event.verdict == "beyond" or "it absorbs oscillation energy" in against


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


@pytest.mark.parametrize("currents", [True, False])
@pytest.mark.parametrize("forcing", [GOVERNOR, EXCITER], ids=["resonant", "exciter"])
def test_an_oscillation_that_never_stops_has_a_baseline_beside_its_line(forcing, currents):
    event = only_event(
        recording(replace(forcing, start_s=-50, duration_s=999, wander=0.005, wander_s=300), currents=currents)
    )
    assert (event.candidates[0].site, event.verdict, event.onset_seen) == (forcing.site, "located", False)
    assert "baseline" not in event.silent_methods


def test_a_trip_at_the_onset_draws_no_blame():
    network = draw_network(np.random.default_rng(0), 8)
    weakened = network.admittances * np.where(np.arange(len(network.branches)) == 13, 0.5, 1)[:, None, None]
    tripped = replace(network, admittances=weakened)  # one of two circuits
    before, after = (grid_on(one, np.random.default_rng(1)) for one in (network, tripped))
    forcing, pmus = Forcing("governor", before.generators[6], 0.8, 2, 150), Pmus(currents=False)
    whole = Scenario(before, 600, pmus=pmus).recording()
    later = Scenario(after, 200, [forcing], pmus=pmus).recording()
    for name in whole.data_vars:
        whole[name].values[:, ONSET_S * 30 :] = later[name].values
    assert only_event(whole).candidates[0].site == forcing.site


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
    assert "most at first" in location.summary


def test_locate_does_not_name_a_source_where_nothing_oscillates():
    location = fo.locate(recording(), onset=_simulated((), SITES).at(ONSET_S))
    assert location.verdict == "inconclusive"
    assert location.confidence <= 0.3


def test_no_usable_data_are_refused_and_give_no_candidate():
    data = recording(GOVERNOR)
    for variable in data.data_vars.values():
        variable.values[:] = np.nan
    with pytest.raises(fo.InputError, match="nothing can be scanned"):
        fo.analyze(data)
    assert fo.locate(data, onset=data["time"].values[9000]).candidates == ()


def test_a_situation_that_the_fit_never_checked_earns_no_confidence():
    data = recording(GOVERNOR)
    assert "currents, baseline" not in fitted_model().ceilings
    assert only_event(data[["im"]]).confidence <= UNCHECKED
    enormous = only_event(recording(replace(EXCITER, swing_mva=1500)))
    assert (enormous.verdict, enormous.confidence) == ("inconclusive", UNCHECKED)


def test_magnitudes_alone_name_an_exciter_and_never_another_plant_for_a_governor():
    assert only_event(recording(EXCITER)[["vm"]]).verdict == "located"
    forcings = [Forcing("governor", plant, 0.9, ONSET_S, 150) for plant in PLANTS[:6]]
    answers = [(one.site, only_event(recording(one, sites=PLANTS)[["vm"]])) for one in forcings]
    wrong = [event.verdict for site, event in answers if event.candidates[0].site != site]
    assert set(wrong) == {"inconclusive"}


def test_the_waveforms_lead_with_power_at_its_true_size():
    event = only_event(recording(GOVERNOR))
    active, reactive, *_ = event.exhibits.waveforms
    assert (active.unit, reactive.unit, active.rows[0]) == ("MW", "Mvar", GOVERNOR.site)
    assert np.nanmax(active.values) == pytest.approx(event.amplitude, rel=0.2)
