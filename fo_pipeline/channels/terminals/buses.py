"""Sites that have one voltage are one bus, as when each line of a substation has a PMU of its own."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations, pairwise

import numpy as np

from fo_pipeline.channels.layout.phasors import ColumnPhasor, degrees_of
from fo_pipeline.channels.layout.texts import folded_words, words_of

# Two voltage transformers of class 0.6 differ by up to 1.2% and a degree, and that difference is constant.
BUS_DEGREES, _BUS_SHARE = 1.04, 0.012
_WANDER = 1e-4  # of the ratio, beyond its noise: what 1 MW more does across a short line, of 0.01 per unit
_IN_STEP = 0.02  # of a voltage's own movement
_ALL_PAIRS_UP_TO = 60  # sites
_MOST_AT_A_STATION = 12  # more names that begin alike are a company's or a region's


def agree_as_one_bus(one: ColumnPhasor, other: ColumnPhasor) -> bool:
    ratio = one.over(other)
    return ratio is not None and abs(abs(ratio) - 1) < _BUS_SHARE and abs(degrees_of(ratio)) < BUS_DEGREES


def joined_sites(voltages: dict[str, ColumnPhasor], sites: list[str], unnamed: str) -> dict[str, list[str]]:
    """By a name for each, the groups of sites that are one bus. `voltages` has a live one for some of the `sites`.

    Among many buses some agree by chance. So the instruments' errors are allowed for only where the names begin alike
    or the voltages clearly move as one, and other sites must agree to within their noise.
    """
    leader = {site: site for site in voltages}

    def first_of(site: str) -> str:
        while leader[site] != site:
            site = leader[site]
        return site

    under: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for site in sites:
        words = folded_words(site)
        for count in range(1, min(len(words), 12) + 1):
            under[words[:count]].append(site)
    places = {site: place for place, site in enumerate(sites)}
    for one, other, kin in _pairs(voltages, under, len(sites)):
        first, second = sorted(map(first_of, (one, other)), key=places.__getitem__)
        if first != second and _are_one(voltages[one], voltages[other], kin, len(sites)):
            leader[second] = first
    groups: dict[str, list[str]] = defaultdict(list)
    for site in voltages:
        groups[first_of(site)].append(site)
    return {_name(group, under, len(sites), unnamed): group for group in groups.values() if len(group) > 1}


def _pairs(
    voltages: dict[str, ColumnPhasor], under: dict[tuple[str, ...], list[str]], sites: int
) -> Iterator[tuple[str, str, int]]:
    """Sites that may be one, and among how many their names begin alike: kin, neighbours, and copies."""
    for start, group in under.items():
        if len(group) <= _MOST_AT_A_STATION:
            kin = len(group) - (len(start) > 1)  # a second word in common is no company's
            yield from ((*pair, kin) for pair in combinations(filter(voltages.__contains__, group), 2))
    yield from ((*pair, 0) for pair in (pairwise(voltages) if sites > _ALL_PAIRS_UP_TO else combinations(voltages, 2)))
    for one, other in pairwise(sorted(voltages, key=lambda site: voltages[site].level)):
        if voltages[one].level == voltages[other].level:
            yield one, other, 0


def _are_one(one: ColumnPhasor, other: ColumnPhasor, kin: int, sites: int) -> bool:
    if abs(one.level / other.level - 1) > _BUS_SHARE or not agree_as_one_bus(one, other):
        return False
    assert one.values is not None
    assert other.values is not None
    both = np.isfinite(one.values * other.values)
    errors = one.values[both] / other.values[both] - 1
    if len(errors) < 30 or not one.samples.noise(one.magnitudes[0]):  # a simulation at rest proves nothing
        return False
    noise = float(np.median(np.abs(np.diff(errors))))
    blocks = errors[: len(errors) // 10 * 10].reshape(10, -1)
    wander = float(np.median(np.abs(blocks.mean(axis=1) - errors.mean())))
    is_steady = wander < _WANDER + 2 * noise / blocks.shape[1] ** 0.5
    movement = (np.abs(one.values[both])[: blocks.size].reshape(10, -1).mean(axis=1) / one.level).std()
    # What begins all of the names may be a company's, and counts for less.
    if is_steady and (0 < kin < sites or wander < (_IN_STEP if not kin else 15 * _IN_STEP) * movement):
        return True
    return bool(max(abs(errors.mean()), wander / 3) <= min(_WANDER / 2, 3 * noise / len(errors) ** 0.5 + 1e-6))


def _name(group: list[str], under: dict[tuple[str, ...], list[str]], sites: int, unnamed: str) -> str:
    """What their names share, if no other site has that; else the file's name if it holds no other, or the first's."""
    words = folded_words(group[0])
    for count in range(len(words), 0, -1):
        if set(under.get(words[:count], ())) == set(group) and not all(
            "".join(folded_words(site)[count : count + 1]).isdigit() for site in group
        ):
            return group[0][: words_of(group[0])[count - 1].end()]
    return unnamed if len(group) == sites else group[0]
