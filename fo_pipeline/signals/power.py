"""Active and reactive power from phasors, in one pass."""

from __future__ import annotations

import math

import numpy as np

from fo_pipeline.compiled import kernel

# Taylor series of half the angle, which lies within a quarter turn: exact to single precision, and it vectorises.
_SINE = tuple(np.float32((-1) ** k / math.factorial(2 * k + 1)) for k in reversed(range(6)))
_COSINE = tuple(np.float32((-1) ** k / math.factorial(2 * k)) for k in reversed(range(7)))


def powers(
    vm: np.ndarray, va: np.ndarray, va_period: float, im: np.ndarray, ia: np.ndarray, ia_period: float, scale: float
) -> tuple[np.ndarray, np.ndarray]:
    """`scale` |V| |I| times the cosine and the sine of the angle by which the current lags."""
    p, q = np.empty(vm.size, np.float32), np.empty(vm.size, np.float32)
    _fill_powers(vm, va, im, ia, np.array([1 / va_period, va_period / ia_period, scale], np.float32), p, q)
    return p, q


@kernel
def _fill_powers(
    vm: np.ndarray, va: np.ndarray, im: np.ndarray, ia: np.ndarray, factors: np.ndarray, p: np.ndarray, q: np.ndarray
) -> None:
    per_turn, to_voltage_unit, gain = factors[0], factors[1], factors[2]
    for i in range(vm.size):
        turns = np.float32((va[i] - ia[i] * to_voltage_unit) * per_turn)
        half = np.float32(np.pi) * (turns - np.rint(turns))
        square, sine, cosine = half * half, np.float32(0), np.float32(0)
        for k in range(len(_SINE)):
            sine = sine * square + _SINE[k]
        for k in range(len(_COSINE)):
            cosine = cosine * square + _COSINE[k]
        sine *= half
        size = gain * np.float32(vm[i] * im[i])
        p[i], q[i] = size * (cosine - sine) * (cosine + sine), size * (sine + sine) * cosine
