"""What an audit keeps of the data that it read, to tell later whether they changed or are gone."""

from __future__ import annotations

import json
from collections.abc import Iterable
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from fo_pipeline.times import nanoseconds

Change = Literal["none", "changed", "lost"]
_SLICES = 32  # data that arrive in one slice cannot hide a loss in another


class Receipt(NamedTuple):
    revision: str
    held: list[int] | None = None  # how much each slice of the range held; results of format 1 did not keep it
    terminals: int | None = None  # how many of them the revision covers

    @classmethod
    def parse(cls, text: str) -> Receipt:
        return cls(*json.loads(text)) if text.startswith("[") else cls(text)

    def __str__(self) -> str:
        return json.dumps(self, separators=(",", ":"))

    def exceeds(self, held: Iterable[int]) -> bool:
        return any(then > now for then, now in zip(self.held or (), held, strict=False))


def slices(start: np.datetime64, end: np.datetime64) -> list[tuple[int, int]]:
    """Equal parts of a range, in nanoseconds."""
    first, length = nanoseconds(start), nanoseconds(end) - nanoseconds(start)
    return list(pairwise(first + length * number // _SLICES for number in range(_SLICES + 1)))
