import numpy as np
import pytest

from fo_pipeline.location.observing.scatter import phasor_variances


def test_one_clear_channel_among_many_that_share_ambient_motion_keeps_its_own_variance():
    rng, weights = np.random.default_rng(0), np.full(48, 1 / 48)
    noise = rng.standard_normal((61, 48, 2)).view(complex)[..., 0] / np.sqrt(2)
    snapshots = 0.1 * noise[1:] + noise[0]
    snapshots[0] = 1 + 0.1 * noise[1]
    variance, _ = phasor_variances(snapshots, weights, np.arange(60))
    assert variance[0] == pytest.approx(0.1**2 / 48, rel=0.7)


def test_a_rise_that_all_channels_share_is_no_scatter():
    rng, weights = np.random.default_rng(0), np.full(48, 1 / 48)
    snapshots = np.linspace(0.2, 1, 48) + 0.01 * rng.standard_normal((60, 48, 2)).view(complex)[..., 0] / np.sqrt(2)
    assert np.mean(phasor_variances(snapshots, weights, np.arange(60))[0]) == pytest.approx(0.01**2 / 48, rel=0.2)
