"""The log of what `remove` took, from which an inbox knows what it must not put back."""

from __future__ import annotations

import json
from contextlib import suppress
from typing import NamedTuple

from fo_pipeline.archive.objects import Objects
from fo_pipeline.archive.own.manifest import FOLDER
from fo_pipeline.archive.own.merging import Outline

_KEY = f"{FOLDER}/removals"


class Removal(NamedTuple):
    made_s: float  # Unix time
    first: int  # frames
    stop: int
    terminals: list[str]

    def touches(self, outline: Outline) -> bool:
        shares_time = any(first < self.stop and self.first < stop for first, stop in outline.spans)
        return shares_time and any(terminal.name in self.terminals for terminal in outline.terminals)


def logged_removals(objects: Objects) -> list[Removal]:
    """The oldest first. A damaged log is as good as none."""
    with suppress(ValueError, TypeError):
        return [Removal(*fields) for fields in json.loads(objects.get(_KEY) or b"[]")]
    return []


def log_removal(objects: Objects, removal: Removal) -> None:
    objects.put(_KEY, json.dumps([*logged_removals(objects), removal]).encode())
