"""The mode meter, on systems whose modes are known."""

from datetime import timedelta

import numpy as np
import pytest
from scipy.signal import lfilter

from fo_pipeline.events import Mode
from fo_pipeline.measurements import MemoryMeasurements
from fo_pipeline.natural_modes import ForcedLine, ModeMeter, channels, resonant_mode
from fo_pipeline.recording import frame_times, make_recording
from fo_pipeline.signals.traces import read_terminals
from fo_pipeline.simulate import Forcing, Pmus, Scenario, draw_faults, synthetic_grid
from fo_pipeline.times import aware, duration

START = np.datetime64("2026-03-01", "ns")
MODES = {0.3: 0.06, 0.7: 0.03, 1.3: 0.05}  # Hz: damping ratio
SHAPES = {
    0.3: [1, 1, 0.8, 0.9, -1, -1, -0.8, -0.9],
    0.7: [0.2, -0.3, 2, -1, 0.1, -0.4, -0.3, -0.3],
    1.3: [1, -1, 0, 0, 0.3, -0.3, 0.8, -0.8],
}
LEVELS = {"va": (0, "rad"), "freq": (60, "Hz"), "vm": (1, "pu"), "p": (5, "MW")}


def at(seconds):
    return START + duration(seconds)


def swings(seconds, *, seed=0, rate=10, drive=lambda t: 0, loudness=lambda t: 1, modes=MODES):
    """Eight sites that see each mode, rung by noise of size `loudness` and by `drive`, through noisy PMUs."""
    rng, t = np.random.default_rng(seed), np.arange(seconds * rate) / rate
    values = rng.standard_normal((8, t.size))
    for hz, damping in modes.items():
        pole = np.exp(2 * np.pi * hz * (-damping + 1j * np.sqrt(1 - damping**2)) / rate)
        values += np.outer(
            SHAPES[hz], lfilter([1], [1, -pole], rng.standard_normal(t.size) * loudness(t) + drive(t)).imag
        )
    return 1e-4 * values


def recording_of(values, rate=10, variable="va"):
    level, unit = LEVELS[variable]
    names = [f"S{row}" for row in range(len(values))]
    time = frame_times(START, rate, 0, values.shape[1])
    return make_recording({variable: (values + level, unit)}, time=time, terminal=names)


def modes_of(recording, forced=(), *, order=list, span=None):
    measurements = MemoryMeasurements(recording)
    meter = ModeMeter(measurements.rate)
    for terminal in order(list(read_terminals(measurements, measurements.start, measurements.end))):
        meter.add(terminal)
    return meter.modes(*(span or (measurements.start, measurements.end)), forced)


def assert_are(modes, truth=MODES, damping_within=0.015):
    assert [mode.frequency_hz for mode in modes] == pytest.approx(list(truth), rel=0.02)
    assert [mode.damping_ratio for mode in modes] == pytest.approx(list(truth.values()), abs=damping_within)


def test_ambient_data_give_each_mode_with_its_span_and_sites():
    modes = modes_of(recording_of(swings(1800)), span=(at(300), at(1500)))
    assert_are(modes)
    assert {(mode.estimated_from, mode.start, mode.end) for mode in modes} == {
        ("ambient", aware(at(300)), aware(at(1500)))
    }
    first, second = modes[1].sites[:2]
    assert (first.site, first.share, second.site) == ("S2", 1, "S3")
    assert second.share == pytest.approx(0.5, abs=0.05)


def test_the_errors_are_as_large_as_the_scatter():
    found = [mode for seed in range(20) for mode in modes_of(recording_of(swings(600, seed=seed)))]
    assert len(found) > 50
    scores = []
    for mode in found:
        hz = min(MODES, key=lambda hz: abs(hz - mode.frequency_hz))
        scores.append(
            [(mode.frequency_hz - hz) / mode.frequency_error_hz, (mode.damping_ratio - MODES[hz]) / mode.damping_error]
        )
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx([1, 1], abs=0.35)


@pytest.mark.parametrize("listed", [True, False])
@pytest.mark.parametrize(
    ("hz", "size", "first", "last"),
    [(0.7, 3, 0, 1800), (0.7, 0.15, 0, 1800), (0.66, 1, 0, 1800), (1.0, 3, 0, 1800), (0.7, 0.5, 700, 1100)],
)
def test_a_forced_line_is_no_mode_and_leaves_its_neighbour_unbiased(hz, size, first, last, listed):
    values = swings(1800, drive=lambda t: size * np.sin(2 * np.pi * hz * t) * (t >= first) * (t < last))
    forced = [ForcedLine(at(first), at(last), hz - 0.002, hz + 0.002)] * listed
    modes = modes_of(recording_of(values), forced)
    assert_are(modes)
    assert modes[1].damping_ratio == pytest.approx(0.03, abs=0.007)


def test_a_wandering_line_is_no_mode():
    values = swings(900, drive=lambda t: 3 * np.sin(2 * np.pi * t + 1.7 * np.sin(2 * np.pi * t / 170)))
    assert_are(modes_of(recording_of(values)), damping_within=0.02)


def test_a_ringdown_gives_the_modes_that_it_rang():
    modes = modes_of(recording_of(swings(300, drive=lambda t: 400 * (t == 200))))
    rung = [mode for mode in modes if mode.estimated_from == "ringdown"]
    assert_are(rung, damping_within=0.006)
    assert timedelta(0) < rung[0].start - aware(at(200)) < timedelta(seconds=4)


def test_damping_that_falls_at_a_disturbance_is_seen_in_its_ringdown():
    before = swings(240)
    after = swings(90, seed=1, drive=lambda t: 200 * (t == 0), modes=MODES | {1.3: 0.005})
    weakest = min(modes_of(recording_of(np.hstack([before, after]))), key=lambda mode: mode.damping_ratio)
    assert weakest.estimated_from == "ringdown"
    assert_are([weakest], {1.3: 0.005}, damping_within=0.002)


def test_a_weakly_damped_mode_rung_by_noise_is_not_taken_for_a_line():
    truth = MODES | {1.3: 0.008}
    modes = modes_of(recording_of(swings(900, modes=truth)))
    assert_are(modes[-1:], {1.3: 0.008}, damping_within=0.003)


@pytest.mark.parametrize("burst", [1, 20])
@pytest.mark.parametrize("seconds", [180, 1200])
def test_noise_alone_gives_no_mode(seconds, burst):
    for seed in range(4):
        values = swings(seconds, seed=seed, modes={})
        values[:, 900:1400] *= burst
        assert modes_of(recording_of(values)) == ()


def test_a_burst_of_load_noise_adds_no_mode():
    modes = modes_of(recording_of(swings(1800, loudness=lambda t: 1 + 14 * (t > 800) * (t < 900))))
    assert_are([mode for mode in modes if mode.estimated_from == "ambient"])
    assert min(mode.damping_ratio for mode in modes) > 0.02


@pytest.mark.parametrize("variable", ["freq", "p", "vm"])
def test_other_variables_stand_in_for_angles(variable):
    assert_are(modes_of(recording_of(swings(1200), variable=variable)))


@pytest.mark.parametrize(("rate", "truth"), [(1, {0.3: 0.06}), (25, MODES), (240, MODES)])
def test_any_frame_rate(rate, truth):
    assert_are(modes_of(recording_of(swings(1200, rate=rate, modes=truth), rate)), truth, damping_within=0.02)


def test_gaps_and_bad_pmus_do_no_harm():
    values = swings(1800)
    values += 5e-4 * np.cumsum(np.random.default_rng(1).standard_normal(values.shape[1]))  # the common angle
    values[0] += 0.01 * np.random.default_rng(2).standard_normal(values.shape[1])
    values[1], values[4, 3000:7000], values[:, 9000:9600] = np.nan, np.nan, np.nan
    assert_are(modes_of(recording_of(values)), damping_within=0.02)


def test_too_few_data_give_no_modes():
    assert ModeMeter(30).modes(at(0), at(600), ()) == ()
    assert modes_of(recording_of(swings(60))) == ()
    assert modes_of(recording_of(swings(600)), span=(at(900), at(1500))) == ()
    assert modes_of(recording_of(np.zeros((8, 6000)))) == ()


def test_the_channels_kept_are_bounded_and_independent_of_their_order(monkeypatch):
    monkeypatch.setattr(channels, "MOST_CHANNELS", 6)
    recording = recording_of(swings(900))
    modes = modes_of(recording)
    assert {len(mode.sites) for mode in modes} == {6}
    assert modes == modes_of(recording, order=reversed)


def test_a_simulated_grid_forced_on_its_weakest_mode():
    grid = synthetic_grid(seed=1)
    truth = grid.oscillatory_modes(0.1, 2.5)
    hz, damping = min(grid.oscillatory_modes(0.1, 1), key=lambda mode: mode[1])
    forcing = Forcing("governor", grid.generators[0], hz, start_s=500, duration_s=200)
    pmus, faults = Pmus(currents=False, rate=10), draw_faults(grid.buses, 1500)
    recording = Scenario(grid, 1500, [forcing], pmus=pmus, faults=faults).recording()
    modes = modes_of(recording, [ForcedLine(at(500), at(700), hz - 0.005, hz + 0.005)])
    assert_are([resonant_mode(modes, hz)], {hz: damping})
    for mode in modes:
        assert any(
            abs(mode.frequency_hz / true_hz - 1) < 0.02 and abs(mode.damping_ratio - true_damping) < 0.02
            for true_hz, true_damping in truth
        )


def test_a_line_resonates_with_the_mode_that_amplifies_it_most():
    def mode(hz, damping):
        return Mode(
            frequency_hz=hz,
            damping_ratio=damping,
            frequency_error_hz=0.002,
            damping_error=0.002,
            start=aware(START),
            end=aware(at(600)),
            estimated_from="ambient",
            sites=(),
        )

    broad, sharp = modes = mode(0.69, 0.1), mode(0.7, 0.02)
    assert [resonant_mode(modes, hz) for hz in (0.69, 0.65, 0.5, 0.8)] == [sharp, broad, None, None]
