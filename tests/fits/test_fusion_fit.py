"""The fit's drawn events against the simulation in time, and its training against a known answer."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from fits import fusion as fit_fusion
from fits.draws.events import draw_event, draw_setting
from fits.draws.situations import VOLTAGES, Metering, Source
from fits.training import train
from fo_pipeline.location.fusion import fitted_model
from fo_pipeline.location.observing.observe import observe
from fo_pipeline.measurements import MemoryMeasurements
from fo_pipeline.perceptron import activations
from fo_pipeline.signals.tone import Tone
from fo_pipeline.simulate import Forcing, Pmus, Scenario, synthetic_grid

GRID = synthetic_grid(seed=41, machines=6)


def test_a_drawn_event_has_the_phasors_of_a_simulated_one():
    plants = np.arange(6)
    site, branch, end = np.argwhere(GRID.branches == plants[:, None, None]).T
    metering = Metering(plants, (*VOLTAGES, "p", "q"), np.empty(0, int), site, branch, end, [""] * 6, np.zeros(6))
    scenario = Scenario(
        GRID, 200, [Forcing("exciter", "Plant03", 1.1, -50, 999)], pmus=Pmus(sites=GRID.generators, noise=0), ambient=0
    )
    simulated = observe(MemoryMeasurements(scenario.recording()), Tone.steady(scenario.at(40), 1.1, 150))

    def likeness(seed, kind):
        rng = np.random.default_rng(seed)
        setting = replace(draw_setting(GRID, rng, 1.1), switched=False)
        drawn, _ = draw_event(setting, rng, [Source("exciter", 2, 2)], metering)
        one, other = (
            each.phasor[np.isin(each.kind, kind)][np.argsort(each.kind[np.isin(each.kind, kind)], kind="stable")]
            for each in (drawn, simulated)
        )
        return abs(np.vdot(one, other)) / np.linalg.norm(one) / np.linalg.norm(other)

    for kinds in (["vm", "va"], ["p", "q"]):
        assert np.median([likeness(seed, kinds) for seed in range(9)]) > 0.99


def test_training_finds_the_odds_behind_the_outcomes():
    rng = np.random.default_rng(0)
    inputs = rng.uniform(-1, 1, (6000, 2))
    chance = expit(4 * np.abs(inputs[:, :1]) - 2)
    outcomes = rng.random(chance.shape) < chance
    layers = train(inputs, (12, 1), lambda odds, batch: expit(odds) - outcomes[batch], epochs=40, decay=0)
    assert expit(activations(layers, inputs)[-1]) == pytest.approx(chance, abs=0.08)


def test_the_model_that_ships_knows_every_feature_and_is_right_on_a_new_grid():
    samples, model = fit_fusion.batch_of(None, 7), fitted_model()
    assert {name for one in samples for name in one.answers.features} <= set(model.features)
    assert {name for one in samples for name in one.answers.of_event} <= set(model.of_event)
    rankings = [model.rank(one.answers) for one in samples]
    sure = [
        one.is_right(ranking.first)
        for one, ranking in zip(samples, rankings, strict=True)
        if model.confidence(ranking) >= 0.9
    ]
    assert len(sure) > 30
    assert np.mean(sure) > 0.95
