"""Noise to add to what was simulated."""

from __future__ import annotations

import numpy as np
import xarray as xr


def with_noise(recording: xr.Dataset, snr_db: float, rng: np.random.Generator) -> xr.Dataset:
    """White noise on each channel, `snr_db` below the power of its deviation. A site's terminals share a voltage."""
    _, first, site = np.unique(recording["site"].values, return_index=True, return_inverse=True)
    noisy = recording.copy(deep=True)
    for name, array in noisy.data_vars.items():
        smooth = np.unwrap(array.values, period=360) if array.units == "degree" else array.values
        size = np.sqrt(((smooth - smooth[:, :1]) ** 2).mean(axis=1, keepdims=True))
        noise = size * 10 ** (-snr_db / 20) * rng.standard_normal(array.shape)
        array.values += noise if name in ("im", "ia") else noise[first[site]]
    return noisy
