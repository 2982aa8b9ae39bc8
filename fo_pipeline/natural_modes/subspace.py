"""Covariance-driven stochastic subspace identification, with canonical variate weighting."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solve_triangular

LOWEST_HZ = 0.1
HIGHEST_HZ = 2.5
HIGHEST_SHARE_OF_RATE = 0.4  # above it the decimation filter lets aliases through
HIGHEST_DAMPING = 0.3

_ORDERS = 5  # models compared, from the order that the canonical correlations support upwards
_HIGHEST_ORDER = 100
# Of the decay rate: the pull of neighbouring modes too faint to be modelled. On the first draw of studies/modes.py,
# the damping of the grids' modes reads about this much too high.
_MODEL_ERROR = 0.1
_STEADY_SHARE = 0.02  # a pole holds if it moves between orders by no more than this, or than half its decay rate
_RIDGE = 1e-6  # keeps the covariance of noiseless data invertible


@dataclass(frozen=True, eq=False)
class Pole:
    frequency_hz: float
    damping_ratio: float
    frequency_error_hz: float
    damping_error: float
    coordinate: np.ndarray  # the modal coordinate at each frame, turning forwards; 0 where unknown
    instrument: np.ndarray  # at each frame; correlated with this mode's part in an output, and with no other mode's

    @property
    def decay_rate(self) -> float:
        """In nepers a second."""
        return 2 * np.pi * self.frequency_hz * self.damping_ratio


def identify(components: np.ndarray, used: np.ndarray, rate: float, lags: int) -> list[Pole]:
    """The oscillatory poles that hold as the model's order rises, from (frame, component) where `used`."""
    width = components.shape[1]
    size = lags * width
    whole = _whole_windows(used, 2 * lags + 1)
    count = int(whole.sum())
    if not width or count < 3 * size:
        return []
    covariance = _window_covariance(components * used[:, None], whole, 2 * lags + 1)
    past, future, later = slice(size), slice(size, 2 * size), slice(size + width, None)
    whiten_past, whiten_future = _whitener(covariance[past, past]), _whitener(covariance[future, future])
    left, correlations, right = np.linalg.svd(whiten_future @ covariance[future, past] @ whiten_past.T)

    chance = 2 * np.sqrt(size / count * (1 - size / count))  # the largest canonical correlation of mere noise
    order_step = 2 if size < 100 else 4
    supported = min(int((correlations > chance).sum()), _HIGHEST_ORDER, size - (_ORDERS - 1) * order_step)
    if supported < 2:
        return []
    orders = range(supported, supported + _ORDERS * order_step, order_step)
    top = orders[-1]
    root = np.sqrt(correlations[:top, None])
    from_future, from_past = left.T[:top] @ whiten_future / root, right[:top] @ whiten_past / root
    transition = from_future @ covariance[later, past] @ from_past.T

    by_order = [np.linalg.eigvals(transition[:n, :n]) for n in orders]
    order = orders[_most_typical(by_order, rate)]
    values, vectors = np.linalg.eig(transition[:order, :order])
    kept = _swinging(values, rate)
    exponents, scatter = np.log(values[kept]) * rate, _scatter(_moves(values[kept], by_order) * rate)
    holds = np.abs(scatter) <= np.maximum(_STEADY_SHARE * np.abs(exponents), -exponents.real / 2)
    kept, scatter = kept[holds], scatter[holds]
    if not kept.size:
        return []
    modal = np.linalg.inv(vectors)[kept]
    filters = [
        modal @ (correlations[:order, None] * from_past[:order]),
        vectors.T[kept] @ from_past[:order],
        modal @ from_future[:order],
    ]
    coordinates, instruments, outcomes = np.split(_filtered(components, np.concatenate(filters), lags), 3)

    poles = []
    for row, value in enumerate(values[kept]):
        coordinate, instrument = np.zeros((2, len(used)), np.complex64)
        known = slice(lags, lags + len(whole))
        coordinate[known], instrument[known] = (
            series[row, : len(whole)] * whole for series in (coordinates, instruments)
        )
        outcome = outcomes[row, lags:]
        # The pole solves sum((next - pole * now) * instrument) = 0, so each term is one frame's pull on it.
        pulls = (outcome[1:] - complex(value) * outcome[:-1]) * instrument[known] * complex(rate / value / count)
        exponent = complex(np.log(value)) * rate
        pulls /= 1 - 2 * size / count  # a model fitted to few frames leaves residuals that are too small
        model_error = _MODEL_ERROR * exponent.real
        turn_error = math.hypot(error_of_sum(pulls.imag, 2 * lags), scatter[row].imag, model_error)
        decay_error = math.hypot(error_of_sum(pulls.real, 2 * lags), scatter[row].real, model_error)
        poles.append(
            Pole(
                exponent.imag / (2 * np.pi),
                -exponent.real / abs(exponent),
                turn_error / (2 * np.pi),
                decay_error / abs(exponent),
                coordinate,
                instrument,
            )
        )
    return sorted(poles, key=lambda pole: pole.frequency_hz)


def _whole_windows(used: np.ndarray, length: int) -> np.ndarray:
    """For each first frame of a window: all its frames are used."""
    total = np.concatenate([[0], np.cumsum(used)])
    return total[length:] - total[:-length] == length


def _window_covariance(values: np.ndarray, whole: np.ndarray, length: int) -> np.ndarray:
    """The covariance of stacked frames over the whole windows. `values` is zero where it is not used.

    Over all windows it is block Toeplitz, and cheap. Those cut by an edge would add damping, and are taken out.
    """
    values, width = values.astype(float), values.shape[1]
    products = np.stack([values[: len(values) - lag].T @ values[lag:] for lag in range(length)])
    by_lag = np.concatenate([products[:0:-1].transpose(0, 2, 1), products])
    lag = np.arange(length) - np.arange(length)[:, None]
    total = by_lag[lag + length - 1].transpose(0, 2, 1, 3).reshape(length * width, -1)
    padded = np.pad(values, ((length - 1, length - 1), (0, 0)))
    empty = _whole_windows(np.count_nonzero(padded, axis=1) == 0, length)
    cut = sliding_window_view(padded.ravel(), length * width)[::width][~np.pad(whole, length - 1) & ~empty]
    return (total - cut.T @ cut) / whole.sum()


def _whitener(covariance: np.ndarray) -> np.ndarray:
    identity = np.eye(len(covariance))
    return solve_triangular(np.linalg.cholesky(covariance + _RIDGE * identity), identity, lower=True)


def _swinging(values: np.ndarray, rate: float) -> np.ndarray:
    """Which poles lie in the band, and are not too damped to make a peak."""
    turn, size = np.angle(values), np.maximum(np.abs(values), 1e-9)
    hz, highest_hz = turn * rate / (2 * np.pi), min(HIGHEST_HZ, HIGHEST_SHARE_OF_RATE * rate)
    rings = np.abs(np.log(size)) <= HIGHEST_DAMPING * np.hypot(np.log(size), turn)
    return np.flatnonzero((hz >= LOWEST_HZ) & (hz <= highest_hz) & rings)


def _moves(values: np.ndarray, by_order: list[np.ndarray]) -> np.ndarray:
    """The change of exponent from each pole to the nearest of each order, as (order, pole)."""
    nearest = np.array([others[np.abs(others[:, None] - values).argmin(axis=0)] for others in by_order])
    return np.log(nearest / values)


def _most_typical(by_order: list[np.ndarray], rate: float) -> int:
    """The order at which the smallest model's poles lie nearest their medians. A spare pole can split a true one."""
    moves = _moves(by_order[0][_swinging(by_order[0], rate)], by_order)
    strays = np.abs(moves - np.median(moves.real, axis=0) - 1j * np.median(moves.imag, axis=0)).sum(axis=1)
    return 1 + int(strays[1:-1].argmin())


def _scatter(moves: np.ndarray) -> np.ndarray:
    """Of each pole's decay and turn, without its largest move: a pole of noise may pass by at one order."""
    moves = np.take_along_axis(moves, np.argsort(np.abs(moves), axis=0)[:-1], axis=0)
    return np.sqrt(np.mean(moves.real**2, axis=0)) + 1j * np.sqrt(np.mean(moves.imag**2, axis=0))


def _filtered(components: np.ndarray, filters: np.ndarray, lags: int) -> np.ndarray:
    """Each complex filter applied to every stack of `lags` frames, as (filter, first frame)."""
    width = components.shape[1]
    stacks = sliding_window_view(components.ravel(), lags * width)[::width]
    weights = np.ascontiguousarray(filters.T, np.complex64).view(np.float32)
    parts = [np.ascontiguousarray(stacks[first : first + 1024]) @ weights for first in range(0, len(stacks), 1024)]
    return np.ascontiguousarray(np.concatenate(parts).view(np.complex64).T)


def error_of_sum(terms: np.ndarray, memory: int) -> float:
    """The standard error of a sum whose terms are correlated over `memory` frames (Newey-West)."""
    edge = np.zeros(memory)
    total = np.cumsum(np.concatenate([edge, terms, edge]))
    moving = total[memory:] - total[:-memory]
    return float(np.sqrt(moving @ moving / memory))
