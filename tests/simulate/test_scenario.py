from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lsim, periodogram

from fo_pipeline.errors import InputError
from fo_pipeline.recording import rate_of, validated
from fo_pipeline.simulate import Fault, Forcing, LoadStep, Pmus, Scenario, draw_faults, synthetic_grid
from fo_pipeline.simulate.demo import demo_scenario

GRID = synthetic_grid(3)
LOAD = GRID.sources("load")[0]
EXACT = Pmus(noise=0, offset_hz=0)


def exact(disturbance, seconds=60, **pmus):
    return Scenario(GRID, seconds, [disturbance], pmus=replace(EXACT, **pmus), ambient=0).recording()


def power_mva(recording):
    return (
        3e-3 * recording.vm.values * recording.im.values * np.exp(1j * np.radians(recording.va - recording.ia).values)
    )


def swing(values):
    return np.abs(values - values.mean(axis=-1, keepdims=True)).max(axis=-1)


@pytest.mark.parametrize(
    ("disturbance", "signal"),
    [
        (Forcing("exciter", "Plant02", 0.8, 0, 99, amplitude_pu=0.01), lambda t: 0.01 * np.sin(1.6 * np.pi * t)),
        (Forcing("governor", "Plant03", 2.0, 0, 99, amplitude_pu=0.5), lambda t: 0.5 * np.sin(4 * np.pi * t)),
        (LoadStep(LOAD, 0, size_mw=50, fade_s=4), lambda t: 0.5 * np.exp(-t / 4)),
    ],
)
def test_modal_response_equals_direct_integration(disturbance, signal):
    angles = np.radians(exact(disturbance, 10, currents=False).va.values) - np.angle(GRID.voltage)[:, None]
    fine = np.arange(6000) / 600
    column = GRID.b[disturbance.kind][:, [GRID.sources(disturbance.kind).index(disturbance.site)]]
    _, expected, _ = lsim((GRID.a, column, GRID.c[1], np.zeros((len(GRID.buses), 1))), signal(fine), fine)
    np.testing.assert_allclose(angles, expected[::20].T, atol=2e-4 * np.abs(expected).max())


@pytest.mark.parametrize(
    "forcing",
    [
        Forcing("exciter", "Plant05", 1.3, 0, 200, swing_mva=20),
        Forcing("governor", "Plant05", 0.54, 0, 200, swing_mva=20),
        Forcing("load", LOAD, 0.3, 0, 200, swing_mva=20, square=True),
    ],
)
def test_a_forcing_is_sized_by_its_largest_branch_swing(forcing):
    steady = power_mva(exact(forcing, 120))[:, -900:]
    assert swing(steady).max() == pytest.approx(20, rel=0.12)


def test_currents_balance_at_a_bus_without_load():
    empty = next(bus for bus in GRID.buses if bus not in (*GRID.generators, *GRID.sources("load")))
    power = power_mva(exact(Forcing("governor", "Plant01", 0.5, 1, 20, swing_mva=5), 20, sites=[empty]))
    assert np.abs(power.sum(axis=0)).max() < 0.05 * swing(power).max()


def test_ramp_pause_and_drift_shape_the_oscillation():
    forcing = Forcing("exciter", "Plant01", 3.0, 10, 100, ramp_s=20, on_off_s=(40, 30), drift_hz=0.5)
    volts = np.diff(exact(forcing, 130, sites=["Plant01"], currents=False).vm.values[0])
    size = {second: swing(volts[30 * second :][:60]) for second in (5, 19, 40, 75, 90, 125)}
    assert size[5] == 0
    assert size[19] == pytest.approx(size[40] / 2, rel=0.25)
    assert max(size[75], size[125]) < 0.05 * size[90]
    hz, density = periodogram(volts[30 * 95 : 30 * 105], 30, nfft=3000)
    assert hz[density.argmax()] == pytest.approx(3.45, abs=0.02)


def test_disturbances_add_up():
    both = [Forcing("exciter", "Plant01", 1.1, 2, 10), Forcing("load", LOAD, 0.4, 5, 10)]
    volts = [
        Scenario(GRID, 20, some, pmus=EXACT, ambient=0).recording().vm.values for some in (both, both[:1], both[1:], [])
    ]
    np.testing.assert_allclose(volts[0] + volts[3], volts[1] + volts[2], atol=1e-9)


def test_frequency_is_the_slope_of_the_wrapping_angle():
    recording = exact(Forcing("governor", "Plant01", 0.5, 0, 200), 130, rate=50, nominal_hz=50, offset_hz=-0.03)
    assert rate_of(validated(recording).time.values) == 50
    assert np.abs(recording.va).max() <= 180
    slope_hz = np.gradient(np.unwrap(recording.va.values, period=360), 1 / 50, axis=1) / 360
    np.testing.assert_allclose(recording.freq.values[:, 1:-1], 50 + slope_hz[:, 1:-1], atol=1e-9)


def test_pieces_join_into_the_same_recording():
    sites = GRID.generators[:3]
    faults = [*draw_faults(sites, 200), Fault("frozen", sites[0], 50, 100)]
    scenario = Scenario(GRID, 200, [Forcing("exciter", sites[0], 1, 30, 100)], pmus=Pmus(sites=sites), faults=faults)
    pieces = list(scenario.pieces(minutes=1))
    assert len(pieces) == 4
    xr.testing.assert_identical(xr.concat(pieces, "time", coords="minimal", compat="equals"), scenario.recording())
    assert not scenario.recording().equals(replace(scenario, seed=1).recording())


def test_faults_strike_only_their_site_and_span():
    sites = GRID.generators[:5]
    kinds = {"gap": 2, "zeros": 2, "frozen": 70, "spike": 0}
    faults = [Fault(kind, site, 10, seconds) for (kind, seconds), site in zip(kinds.items(), sites, strict=False)]
    clean = Scenario(GRID, 90, pmus=Pmus(sites=sites))
    true, spoilt = clean.recording().vm.values, replace(clean, faults=faults).recording().vm.values
    assert np.isnan(spoilt[0, 300:360]).all()
    assert not spoilt[1, 300:360].any()
    assert (spoilt[2, 300:2400] == true[2, 300]).all()
    assert (spoilt != true).sum(axis=1) == pytest.approx([60, 60, 2099, 1, 0], rel=0.01)


def test_terminals_are_named_placed_and_limited():
    recording = Scenario(GRID, 1, pmus=Pmus(max_terminals=40)).recording()
    assert recording.sizes == {"terminal": 40, "time": 30}
    assert (recording.terminal[0], recording.site[0], recording.toward[0]) == ("Plant01-Sub01", "Plant01", "Sub01")
    assert recording.vm.max() > 2 * recording.vm.min()
    assert set(Scenario(GRID, 1, pmus=Pmus(currents=False)).recording().data_vars) == {"vm", "va", "freq"}
    with pytest.raises(InputError, match="half the frame rate"):
        Scenario(GRID, 1, [Forcing("exciter", "Plant01", 15, 0, 1)]).recording()


def test_the_demo_leaves_five_quiet_minutes_before_each_event():
    scenario = demo_scenario()
    assert {forcing.kind for forcing in scenario.forcings} == {"exciter", "governor", "load"}
    for forcing in scenario.forcings:
        earlier = [other.end_s for other in scenario.disturbances if other.start_s < forcing.start_s]
        assert forcing.start_s - max(earlier, default=0) >= 300
    assert [forcing.site in scenario.pmus.sites for forcing in scenario.forcings] == [*[True] * 4, False]


def test_the_demos_resonant_event_swings_most_far_from_its_source():
    scenario = replace(demo_scenario(), duration_s=1200, faults=())
    forcing = scenario.forcings[0]
    recording = scenario.recording().isel(time=slice(-6000, None))
    tone = np.hanning(6000) * np.exp(2j * np.pi * forcing.frequency_hz * np.arange(6000) / 30)
    hops = scenario.grid.hops(forcing.site)
    per_unit = recording.vm / recording.vm.mean("time")
    for values in (power_mva(recording).real, recording.freq.values.astype(float), per_unit.values):
        largest = np.abs((values - values.mean(axis=1, keepdims=True)) @ tone).argmax()
        assert hops[recording.site.values[largest]] >= 3
