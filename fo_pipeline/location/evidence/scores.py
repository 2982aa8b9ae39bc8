"""What every kind of evidence returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fo_pipeline.events import Panel


class NotApplicable(Exception):
    """The data do not allow this evidence. The message says why."""


@dataclass(frozen=True, eq=False)
class SiteScores:
    """Arrays have one entry for each site."""

    score: np.ndarray  # 1 for the first choice; NaN for a site that this evidence cannot see
    note: Callable[[int, int], str]  # a phrase for the site at this index, which has this rank
    features: dict[str, np.ndarray]  # what fusion weighs; at most 1 in size, and finite
    panels: tuple[Panel, ...] = ()


def share_of_largest(*values: np.ndarray) -> list[np.ndarray]:
    """Scale arrays together so that the largest entry among them is 1 in size. NaN stays."""
    largest = max(float(np.abs(np.nan_to_num(array)).max(initial=0)) for array in values)
    return [array / largest if largest else array for array in values]


def decades(share: np.ndarray) -> np.ndarray:
    """A share on a log scale: 1 at 1, and 0 from a hundredth down."""
    return 1 + np.log10(np.maximum(np.nan_to_num(share), 0.01)) / 2
