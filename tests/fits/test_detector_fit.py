"""The detector's fit: its labels, training and threshold; and the shipped judges on draws that they never saw."""

import numpy as np
import pytest

from fits import detector
from fits.draws.recordings import draw_recording, draw_switching
from fits.draws.truth import source_of
from fits.draws.waveforms import Planted
from fo_pipeline.detect.judges import fitted_judges


@pytest.fixture(scope="module")
def lines():
    drawn = [detector.line_examples(draw_recording, seed) for seed in range(1, 96) if seed % 16]
    return [one for some in (*drawn, detector.line_examples(draw_switching, 0)) for one in some]


def share_right(judge, examples):
    return np.mean([(judge(one.features) > 0) == one.holds for one in examples])


def test_the_shipped_judges_know_the_features_and_hold_on_new_draws(lines):
    judges = fitted_judges()
    pairs = [one for seed in range(1, 72) if seed % 8 for one in detector.pair_examples(judges.driven, seed)]
    for judge, examples, least in ((judges.driven, lines, 0.92), (judges.by_product, pairs, 0.8)):
        assert {name for one in examples for name in one.features} == set(judge.ranges)
        assert 0.2 < np.mean([one.holds for one in examples]) < 0.8
        assert share_right(judge, examples) > least


def test_a_small_fit_learns(lines):
    half = len(lines) // 2
    assert share_right(detector.fit_judge(lines[:half], (8, 1), epochs=100, decay=0.1), lines[half:]) > 0.8


@pytest.mark.parametrize(
    ("hz", "first_s", "expected"),
    [
        (1.0, 110, (0, True)),
        (3.0, 110, (0, True)),
        (1.1, 110, (None, True)),
        (2.0, 110, (None, False)),
        (1.0, 0, (None, False)),
    ],
)
def test_a_line_is_a_source_s_only_on_its_harmonics_and_while_it_runs(hz, first_s, expected):
    planted = Planted(np.ones(3000), (np.arange(3000) >= 1000).astype(float), (1, 3), "square")
    seconds = first_s + np.arange(60.0)
    assert source_of([planted], seconds, 2 * np.pi * hz * seconds, 4, 10) == expected


def test_the_threshold_is_that_of_an_exponential_tail():
    rng = np.random.default_rng(0)
    # A hundred a day above -5, and one in each recording above -3.
    a_day, a_recording, tail = detector.calibrated(
        rng.exponential(0.8, 50_000) - 5, 12_000, rng.exponential(0.8, 50_000) - 3
    )
    assert (a_day, a_recording, tail) == pytest.approx((0.8 * np.log(100) - 5, -3, 0.8), abs=0.15)
