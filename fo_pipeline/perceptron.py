"""The small neural networks in which fitted decisions are kept. `fits/training.py` trains them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

Layers = Sequence[np.ndarray]  # each is a matrix whose last row is the bias


def activations(layers: Layers, inputs: np.ndarray) -> list[np.ndarray]:
    """The inputs, and each layer's outputs. All but the last are rectified."""
    values = [inputs]
    for number, layer in enumerate(layers, 1):
        summed = values[-1] @ layer[:-1] + layer[-1]
        values.append(summed if number == len(layers) else np.maximum(summed, 0))
    return values
