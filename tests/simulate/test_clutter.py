from functools import cache

import numpy as np
import pytest

from fo_pipeline.recording import validated
from fo_pipeline.simulate import Pmus, Scenario, clutter, synthetic_grid, with_clutter


@cache
def sound(rate=30):
    return Scenario(synthetic_grid(seed=1), 120, pmus=Pmus(rate=rate, max_terminals=8)).recording()


def in_per_unit(recording):
    magnitudes = {name: recording[name] / recording[name].median("time") for name in ("vm", "im")}
    return recording.assign({name: values.assign_attrs(units="pu") for name, values in magnitudes.items()})


@pytest.mark.parametrize(
    "variant",
    [
        sound,
        lambda: in_per_unit(sound()),
        lambda: sound()[["vm", "va"]],
        lambda: sound()[["freq"]].isel(time=slice(None, None, 60), terminal=[0]),
        lambda: sound()[["im"]].drop_vars(["site", "toward"]),
    ],
)
def test_clutter_follows_the_sound_terminals_in_their_variables_and_units(variant):
    recording, kinds = validated(variant()), set()
    for seed in range(20):
        cluttered, added = with_clutter(recording, np.random.default_rng(seed))
        count = recording.sizes["terminal"]
        assert validated(cluttered).isel(terminal=slice(count)).identical(recording)
        assert cluttered["terminal"].values[count:].tolist() == [one.terminal for one in added]
        kinds |= {one.kind for one in added}
    assert kinds == set(clutter.MAKERS)


@pytest.mark.parametrize("seed", range(8))
def test_a_circuit_is_dead_over_its_span_alone(seed):
    terminal, _ = clutter.out_of_service(sound(), np.random.default_rng(seed), "out", (30, 90))
    volts, amperes = terminal["vm"].values[0], terminal["im"].values[0]
    assert np.median(volts[900:2700]) < 0.04 * min(volts[:900].min(), volts[2700:].min())
    assert np.median(amperes[900:2700]) < 10


def test_swapped_phasors_keep_their_values():
    recording = sound().isel(terminal=[0])
    terminal, _ = clutter.swapped_phasors(recording, np.random.default_rng(0), "swapped", (0, 120))
    np.testing.assert_allclose(terminal["im"].values, 1e3 * recording["vm"].values, rtol=1e-5)
    np.testing.assert_allclose(1e3 * terminal["vm"].values, recording["im"].values, rtol=1e-5)


@pytest.mark.parametrize("make", [clutter.wall_socket, clutter.meter_with_a_line])
def test_a_line_stands_where_it_is_said_to(make):
    recording = Scenario(synthetic_grid(seed=1), 120, pmus=Pmus(noise=0, max_terminals=2), ambient=0).recording()
    for seed in range(6):
        terminal, added = make(recording[["freq"]], np.random.default_rng(seed), "meter")
        if added.line_hz:
            spectrum = np.abs(np.fft.rfft(np.diff(terminal["freq"].values[0], prepend=60) * np.hanning(3600)))
            near = round(added.line_hz * 120)
            assert spectrum[near] > 2 * np.median(spectrum[near - 30 : near + 30])
