"""Place rows by counting, where stamps are coarser than the frames or were given to bunches of them."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from fo_pipeline.channels.frame_clock import NO_TIME, NS, FrameClock

_SLACK = 0.05  # of a frame
_NOISE_NS = 2000  # of times that have been through a float


class Bunches(NamedTuple):
    period_ns: int  # from one to the next
    pause_ns: int  # a longer step begins a new one
    is_coarse: bool = False  # the stamps are cut or rounded to the period
    lead_ns: int = 0  # how far a bunch begins before its stamp: half the period, if stamps are rounded
    has_ties: bool = False  # a frame halfway between two stamps may be under either


def is_coarse(stamps: np.ndarray, period_ns: int) -> bool:
    """Whether every step is a whole number of periods."""
    steps = np.diff(stamps)
    return bool((np.abs(steps - np.rint(steps / period_ns) * period_ns) <= _NOISE_NS * (1 + steps / period_ns)).all())


def bunches_in(stamps: np.ndarray, clock: FrameClock, period_ns: int) -> Bunches:
    """From the first rows. How many stand under each coarse stamp shows whether it was cut or rounded."""
    if not is_coarse(stamps, period_ns):
        steps = np.diff(stamps)
        pauses = steps > np.mean(np.clip(steps, 0, np.quantile(steps, 0.999)))
        return Bunches(period_ns, int(np.median(steps[pauses]) + np.median(steps[~pauses])) // 2)
    cut = Bunches(period_ns, period_ns // 2, is_coarse=True)
    rounded = cut._replace(lead_ns=period_ns // 2)
    times, sizes = np.unique(stamps, return_counts=True)
    excess = {way: (sizes - _room(times, clock, way))[1:-1] for way in (cut, rounded)}
    if len(times) > 2 and all(np.mean(rows == 1) > 0.04 for rows in excess.values()):  # absent rows add none
        halfway = (clock.positions(times - rounded.lead_ns) + _SLACK) % 1 < 2 * _SLACK
        return (rounded if halfway.any() else cut)._replace(has_ties=True)
    fits = {way: np.count_nonzero(rows == 0) for way, rows in excess.items()}
    if abs(fits[cut] - fits[rounded]) > len(times) / 10:
        return max(fits, key=fits.__getitem__)
    # Both give the same pattern. Exports mostly begin on a second, whose stamp then has half its rows if it is rounded.
    half = _first_frames(times[:1] + period_ns, clock, rounded)[0] - _first_frames(times[:1], clock, cut)[0]
    is_on_second = (times[0] + _NOISE_NS) % NS <= 2 * _NOISE_NS
    return rounded if is_on_second and sizes[0] == half < _room(times[:1], clock, cut)[0] else cut


def counted_frames(
    times: np.ndarray, clock: FrameClock, bunches: Bunches, after: int | None, is_last: bool, faults: Counter[str]
) -> np.ndarray:
    """The rows of a bunch take the frames of its period, provided that their number says which.

    `after` is the frame that follows the file's earlier rows, if there are any.
    """
    starts = np.flatnonzero(np.abs(np.diff(times, prepend=times[0] - bunches.period_ns)) > bunches.pause_ns)
    sizes, room = np.diff(starts, append=len(times)), bunches.period_ns * clock.rate / NS
    lowest, fewest = _first_frames(times[starts], clock, bunches), int(room + _SLACK)
    short, unclear = sizes < fewest - bunches.has_ties, sizes > np.ceil(room - _SLACK) + bunches.has_ties
    if after is None:  # the file may start part way through a bunch
        whole = _room(times[:1], clock, bunches)[0] if bunches.is_coarse else fewest
        lowest[0], short[0] = lowest[0] + max(0, whole - sizes[0]), False
    elif bunches.has_ties and after == lowest[0] + 1:
        lowest[0] = after
    short[-1] &= not is_last
    unclear |= short & (room > 4)
    clear = np.repeat(~unclear, sizes)
    frames, order = np.full(len(times), NO_TIME), np.arange(int(clear.sum()))
    shift = np.maximum.accumulate(np.repeat(lowest, sizes)[clear] - order)
    if bunches.has_ties and len(order):  # until a tie has fallen upward, only the later rows show the shift
        highest = np.floor(clock.positions(times[clear] + bunches.period_ns - bunches.lead_ns) + _SLACK)
        latest = np.minimum.accumulate((highest.astype(np.int64) - order)[::-1])[::-1]
        shift = np.maximum(shift, np.minimum(latest, shift[-1]))
    frames[clear] = order + shift
    way = "rounded coarser than the frames" if bunches.lead_ns else "coarser than the frames"
    faults[f"placed by counting, as the stamps are {way if bunches.is_coarse else 'bunched'}"] += len(order)
    faults["set aside: their stamp is too coarse to say which frames they are"] += len(times) - len(order)
    return frames


def _first_frames(times: np.ndarray, clock: FrameClock, bunches: Bunches) -> np.ndarray:
    return np.ceil(clock.positions(times - bunches.lead_ns) - _SLACK).astype(np.int64)


def _room(times: np.ndarray, clock: FrameClock, bunches: Bunches) -> np.ndarray:
    """The frames that each coarse stamp stands for."""
    return _first_frames(times + bunches.period_ns, clock, bunches) - _first_frames(times, clock, bunches)
