"""Fit a small network by Adam, with weight decay and a falling step."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from fo_pipeline.perceptron import activations

_BATCH, _STEP = 128, 4e-3
_MOMENTUM, _SMOOTHING = 0.9, 0.99

Slope = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of the loss, given the outputs and the samples' numbers


def train(inputs: np.ndarray, widths: Sequence[int], slope_of: Slope, *, epochs: int, decay: float) -> list[np.ndarray]:
    """`inputs` has the samples along its first axis, and the features along its last."""
    rng, sizes = np.random.default_rng(0), [inputs.shape[-1], *widths]
    layers = [
        np.r_[rng.normal(0, (1 / rows) ** 0.5, (rows, columns)), np.zeros((1, columns))].astype(np.float32)
        for rows, columns in pairwise(sizes)
    ]
    means, squares = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
    batches = [
        batch
        for _ in range(epochs)
        for batch in np.array_split(rng.permutation(len(inputs)), len(inputs) // _BATCH + 1)
    ]
    for number, batch in enumerate(batches, 1):
        values = activations(layers, inputs[batch].reshape(-1, sizes[0]).astype(np.float32))
        back = slope_of(values[-1], batch).astype(np.float32) / batch.size
        step = _STEP * min(1.0, number / 100, 1.5 * (1 - (number - 1) / len(batches)))
        for layer, before, mean, square in list(zip(layers, values, means, squares, strict=False))[::-1]:
            gradient = np.r_[before.T @ back, back.sum(axis=0, keepdims=True)]
            back = (back @ layer[:-1].T) * (before > 0) if before is not values[0] else back
            mean += (1 - _MOMENTUM) * (gradient - mean)
            square += (1 - _SMOOTHING) * (gradient**2 - square)
            layer -= step * (mean / (np.sqrt(square / (1 - _SMOOTHING**number)) + 1e-8) + decay * layer)
    return [layer.round(3) for layer in layers]
