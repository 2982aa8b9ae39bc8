"""Whatever a recording looks like, the answers are well formed. A crash here would fail a night's audit."""

import numpy as np
import pytest

import fo_pipeline as fo
from tests.support.tones import recording_of, seconds_of, tone

STAND_INS = {"freq": ("Hz", 0.3), "p": ("MW", 1.0), "q": ("pu", 0.01), "im": ("A", 2.0)}


def odd_recording(seed):
    rng = np.random.default_rng(seed)
    rate, duration_s = rng.choice([10, 12, 25, 30, 60]), rng.choice([31, 45, 60, 90, 200, 700])
    seconds, hz = seconds_of(duration_s, rate), np.exp(rng.uniform(np.log(0.05), np.log(min(14, 0.48 * rate))))
    start_s = rng.uniform(-0.2, 0.8) * duration_s
    wave = tone(seconds, hz, start_s, start_s + rng.uniform(0.2, 1.5) * duration_s, 10 ** rng.uniform(-3.5, -1.5))
    data = recording_of(
        seconds, np.sign(wave) * 2e-3 if seed % 5 == 0 else wave, terminals=rng.integers(1, 7), seed=seed
    )
    for name, (unit, scale) in STAND_INS.items():
        data[name] = (data["vm"] * scale).assign_attrs(units=unit)
    data["ia"] = data["va"].copy()
    data = data[list(rng.choice(list(data.data_vars), rng.integers(1, 5), replace=False))]
    for _ in range(rng.integers(0, 8)):
        rows = slice(None) if rng.random() < 0.3 else rng.integers(data.sizes["terminal"])
        first = rng.integers(len(seconds))
        for variable in data.data_vars.values():
            if rng.random() < 0.8:
                variable.values[rows, first : first + int(len(seconds) * rng.random() ** 4) + 1] = rng.choice(
                    [np.nan, 0, 7, np.inf]
                )
    return data, data["time"].values[int(np.clip(start_s * rate, 0, len(seconds) - 1))]


@pytest.mark.parametrize("seed", range(60))
def test_answers_are_well_formed(seed):
    data, onset = odd_recording(seed)
    events = []
    try:
        events = fo.analyze(data, method="paper" if seed % 4 == 0 else "fused")
    except fo.InputError as error:
        if "nothing can be scanned" not in str(error):
            raise
    for answer in (*events, fo.locate(data, onset=onset)):
        chances = [candidate.probability for candidate in answer.candidates]
        assert 0 <= answer.confidence <= 0.99
        assert chances == sorted(chances, reverse=True)
        assert sum(chances) == pytest.approx(1 if chances else 0)
        assert answer.verdict == "inconclusive" or len(chances) > 1 or answer.energy_flow
    for event in events:
        assert event.start < event.end
        assert event.frequency_hz > 0
        assert np.isfinite([list(vars(point).values()) for point in event.course]).all()
