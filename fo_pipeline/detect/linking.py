"""Join hits into tracks: neighbouring hits make a run, runs in succession a line, and harmonic lines a track.

Every rule looks a few minutes around one moment, so a track does not depend on how much else was scanned.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fo_pipeline.detect.findings import Track
from fo_pipeline.times import duration

REACH = duration(2400)  # the longest pause, and the longest that a weak run takes to prove itself

_SECOND = 1_000_000_000
_LONGEST_PAUSE = 300 * _SECOND
_TOGETHER = 30 * _SECOND
_COMPARED = 300 * _SECOND
_SHORTEST_RUN = 15 * _SECOND
_DRIFT, _JUMP = 0.02, 0.15  # shares of the frequency
_LARGEST_JUMP_HZ = 0.2
_HIGHEST_ORDER, _LOW_ORDERS = 60, (2, 3, 5)
_ODD_RATIOS = (3 / 2, 4 / 3, 5 / 3, 5 / 2, 7 / 5, 7 / 3)  # two harmonics whose fundamental went unseen
_CLEAR_SNR = 400.0  # a line this clear would have been seen from its start
_SIDEBAND_HZ = 0.1
_BY_PRODUCT = 30.0  # times weaker in power


@dataclass(frozen=True, eq=False)
class _Run:
    hits: np.ndarray
    start: int
    end: int

    def during(self, start: int, end: int) -> np.ndarray:
        return self.hits[(self.hits["start_ns"] < end) & (self.hits["end_ns"] > start)]


def link(hits: np.ndarray) -> list[Track]:
    """The tracks that the hits prove, in order of start."""
    hits = np.sort(hits, order=["start_ns", "frequency_hz"])
    groups = (hits[members] for members in _components(len(hits), _neighbouring_hits(hits)))
    runs = [run for run in map(_as_run, groups) if _proven(run)]
    nearby = list(_nearby_pairs(runs))
    successions = [(i, j) for i, j in nearby if _continues(runs[i], runs[j])]
    line_of = {int(i): line for line, members in enumerate(_components(len(runs), successions)) for i in members}
    tracks = []
    for members in _components(len(runs), successions + _foldings(runs, nearby)):
        lines: dict[int, list[np.ndarray]] = {}
        for i in members:
            lines.setdefault(line_of[i], []).append(runs[i].hits)
        tracks.append(_as_track([np.sort(np.concatenate(parts), order="start_ns") for parts in lines.values()]))
    return tracks


def mean_frequency(hits: np.ndarray) -> float:
    return float(np.average(hits["frequency_hz"], weights=hits["snr"].astype(float) * hits["window_s"]))


def _components(count: int, pairs: Sequence[tuple[int, int]] | np.ndarray) -> list[np.ndarray]:
    """Groups of joined items, each in order, and in order of their first."""
    if not count:
        return []
    ends = np.array(pairs, np.int64).reshape(-1, 2).T
    _, labels = connected_components(coo_array((np.ones(ends.shape[1], bool), tuple(ends)), (count, count)), False)
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _neighbouring_hits(hits: np.ndarray) -> np.ndarray:
    start, hz, window = (np.ascontiguousarray(hits[name]) for name in ("start_ns", "frequency_hz", "window_s"))
    reach = hits["end_ns"] + _SHORTEST_RUN
    pairs, earlier, distance = [np.empty((0, 2), np.int64)], np.arange(len(hits)), 1
    while (earlier := earlier[earlier + distance < len(hits)]).size:
        earlier = earlier[start[earlier + distance] <= reach[earlier]]
        later = earlier + distance
        tolerance = np.maximum(1 / np.minimum(window[earlier], window[later]), _DRIFT * hz[earlier])
        pairs.append(np.column_stack([earlier, later])[np.abs(hz[later] - hz[earlier]) <= tolerance])
        distance += 1
    return np.concatenate(pairs)


def _as_run(hits: np.ndarray) -> _Run:
    return _Run(hits, int(hits["start_ns"][0]), int(hits["end_ns"].max()))


def _proven(run: _Run) -> bool:
    """Windows of one length add up, less their overlap. Those of another length see the same frames again."""
    if run.end - run.start < _SHORTEST_RUN:
        return False
    statistic, window = run.hits["statistic"], np.round(np.log2(run.hits["window_s"]))
    sums = ((statistic * run.hits["weight"])[window == length].sum() for length in np.unique(window))
    return bool(statistic.max() >= 1 or max(sums) >= 1)


def _nearby_pairs(runs: list[_Run]) -> Iterator[tuple[int, int]]:
    recent: list[int] = []
    for later, run in enumerate(runs):
        recent = [earlier for earlier in recent if run.start - runs[earlier].end <= _LONGEST_PAUSE]
        yield from ((earlier, later) for earlier in recent)
        recent.append(later)


def _continues(earlier: _Run, later: _Run) -> bool:
    """An intermittent oscillation resumes at its old frequency; one that jumps does so as the old frequency stops."""
    pause = later.start - earlier.end
    if pause < -_TOGETHER or later.start - earlier.start < _SHORTEST_RUN:
        return False
    last, first = (
        earlier.during(earlier.end - _TOGETHER, earlier.end),
        later.during(later.start, later.start + _TOGETHER),
    )
    hz = mean_frequency(last)
    change = abs(mean_frequency(first) - hz)
    may_jump = pause <= _TOGETHER / 2 or _share_a_site(last, first)
    return change <= _DRIFT * hz or (may_jump and change <= min(_JUMP * hz, _LARGEST_JUMP_HZ))


def _foldings(runs: list[_Run], nearby: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Each run folds into one other at most, so that a harmonic which two oscillations share does not join them."""
    parents: dict[int, tuple[float, int]] = {}
    for pair in nearby:
        begin = runs[pair[1]].start
        end = min(runs[pair[0]].end, runs[pair[1]].end, begin + _COMPARED)
        if end - begin >= _SHORTEST_RUN:
            seen = {i: runs[i].during(begin, end) for i in pair}
            for child, parent in (pair, pair[::-1]) if all(map(len, seen.values())) else ():
                together = _began_together(runs[child], runs[parent])
                if fit := _relatedness(seen[child], seen[parent], together):
                    parents[child] = max(parents.get(child, (0.0, parent)), (fit, parent))
    return [(child, parent) for child, (_, parent) in parents.items()]


def _began_together(one: _Run, other: _Run) -> bool:
    """A hit knows its start only to an eighth of its window."""
    window_s = max(one.hits["window_s"][0], other.hits["window_s"][0])
    return bool(abs(one.start - other.start) <= _TOGETHER + window_s / 8 * _SECOND)


def _relatedness(child: np.ndarray, parent: np.ndarray, began_together: bool) -> float:
    """Above zero if the child is a harmonic or a by-product of the parent; the larger, the surer."""
    child_snr, parent_snr = (float((hits["snr"] * 30 / hits["window_s"]).max()) for hits in (child, parent))
    same_site = _share_a_site(child, parent)
    ratio, tolerance = frequency_ratio(child, parent)
    order = round(ratio)
    is_harmonic = 2 <= order <= _HIGHEST_ORDER and abs(ratio - order) <= tolerance
    # A glitch that repeats in one PMU has a line near any frequency, and must not swallow what the whole grid sees.
    outranked = np.median(parent["site_count"]) <= 1 and np.median(child["site_count"]) >= 3
    if outranked and not (is_harmonic and order in _LOW_ORDERS):
        return 0.0
    if is_harmonic:
        if began_together or same_site or min(child_snr, parent_snr) < _CLEAR_SNR:
            return 2 + 1 / order
    elif began_together and not same_site:
        # Switching a strong line on and off leaves a comb that only long windows see, and everywhere alike.
        if child["window_s"].min() > 2 * parent["window_s"].min() and child_snr * _CLEAR_SNR < parent_snr:
            return 0.5 - child_snr / parent_snr
    elif began_together:
        if any(abs(ratio - odd) <= tolerance for odd in _ODD_RATIOS):
            return 2.0
        # A sideband lies near its line; an alias or a mixing product lies anywhere, but is faint.
        distance_hz = abs(ratio - 1) * mean_frequency(parent)
        if child_snr * min(_BY_PRODUCT, 2 + (distance_hz / _SIDEBAND_HZ) ** 2) < parent_snr:
            return 1 - child_snr / parent_snr
    return 0.0


def frequency_ratio(child: np.ndarray, parent: np.ndarray) -> tuple[float, float]:
    """The ratio at equal times, so that it holds through a drift, and how far off it may be."""
    child, parent = (hits[hits["window_s"] <= 1.5 * hits["window_s"].min()] for hits in (child, parent))
    child_s, parent_s = ((hits["start_ns"] / 2 + hits["end_ns"] / 2) / _SECOND for hits in (child, parent))
    order = np.argsort(parent_s)
    ratios = child["frequency_hz"] / np.interp(child_s, parent_s[order], parent["frequency_hz"][order])
    ratio = float(np.median(ratios))
    # In bins, a line's frequency is uncertain by noise, and by its own changes in size.
    child_hz, parent_hz = (
        (0.04 + 1.5 / np.sqrt(np.median(hits["snr"]))) / hits["window_s"].min() for hits in (child, parent)
    )
    scatter = float(np.median(np.abs(ratios - ratio)))
    return ratio, min(0.2, float(np.hypot(child_hz, ratio * parent_hz)) / mean_frequency(parent) + scatter)


def _share_a_site(one: np.ndarray, other: np.ndarray) -> bool:
    return not set(one["site"].tolist()).isdisjoint(other["site"].tolist())


def _as_track(lines: list[np.ndarray]) -> Track:
    start = min(int(line["start_ns"][0]) for line in lines)
    end = max(int(line["end_ns"].max()) for line in lines)
    return Track(np.datetime64(start, "ns"), np.datetime64(end, "ns"), min(map(mean_frequency, lines)), tuple(lines))
