"""What every kind of evidence returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fo_pipeline.events import Panel


class NotApplicable(Exception):
    """The data do not allow this evidence. The message says why."""


class Argument(NamedTuple):
    supports: bool  # or else it speaks against the answer
    words: str


@dataclass(frozen=True, eq=False)
class SiteScores:
    """Features are what fusion weighs. They are finite, about 1 in size at most, and count as 0 where absent."""

    score: np.ndarray  # by site: 1 for the first choice; NaN for a site that this evidence cannot see
    note: Callable[[int, int], str]  # a phrase for the site at this index, which has this rank
    argue: Callable[[int, int | None], list[Argument]]  # of the answer at this site, or beyond this terminal of it
    of_sites: dict[str, np.ndarray] = field(default_factory=dict)
    of_terminals: dict[str, np.ndarray] = field(default_factory=dict)  # in the order of `Observation.powers`
    of_event: dict[str, float] = field(default_factory=dict)
    panels: tuple[Panel, ...] = ()
    is_decisive: bool = False  # then no other evidence is weighed


def share_of_largest(*values: np.ndarray) -> list[np.ndarray]:
    """Scale arrays together so that the largest entry among them is 1 in size. NaN stays."""
    largest = max(float(np.fmax.reduce(np.abs(array), initial=0)) for array in values)
    return [array / largest if largest else array for array in values]


def decades(share: np.ndarray) -> np.ndarray:
    """A share of power on a log scale, with its sign: 1 at 1, and 0 from a thousandth down."""
    share = np.where(np.isnan(share), 0, share)
    return np.sign(share) * (1 + np.log10(np.maximum(np.abs(share), 1e-3)) / 3)


def relative(power: np.ndarray) -> np.ndarray:
    """In decades from the largest."""
    return decades(share_of_largest(power)[0])


def ratio_in_decades(over: float | np.ndarray, under: float | np.ndarray, most: float = 3) -> np.ndarray:
    """From -1 to 1."""
    return np.clip(np.log10((over + 1e-100) / (under + 1e-100)) / most, -1, 1)


def leads_or_not(score: np.ndarray, site: int, sites: list[str], leading: str, led: str) -> list[Argument]:
    """For a site at or near the top; against one far below it. `led` has a place for the name of the first."""
    if score[site] >= 0.5:
        return [Argument(True, leading if score[site] == 1 else leading.replace("most", "nearly most"))]
    return [Argument(False, led.format(sites[int(np.nanargmax(score))]))] if score[site] < 0.2 else []
