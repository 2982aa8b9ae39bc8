"""The layouts of an archive's feeds, kept in one small file beside its manifest."""

from __future__ import annotations

import json
import logging
from dataclasses import asdict
from typing import Any

from fo_pipeline.archive.objects import Objects
from fo_pipeline.archive.own.manifest import FOLDER, Manifest
from fo_pipeline.channels.feed import Terminal
from fo_pipeline.channels.keeping.kept import FeedLayout, KeptLayouts
from fo_pipeline.channels.layout.readings import Reading, Tie

log = logging.getLogger(__name__)
LAYOUTS_KEY = f"{FOLDER}/layouts"


class LayoutFile:
    """For the writer who holds the archive. Without the file, the archive's terminals count as inherited.

    Attributes:
        kept: to be read by, through `Mapping.keeping`.
    """

    def __init__(self, objects: Objects, manifest: Manifest | None) -> None:
        self._objects, self._saved = objects, -1
        self.kept = KeptLayouts(inherited={one.name: one.site for one in manifest.terminals} if manifest else {})
        if manifest and (content := objects.get(LAYOUTS_KEY)) is not None:
            try:
                self.kept, self._saved = _parsed(json.loads(content)), 0
            except (ValueError, TypeError, KeyError, AttributeError):
                log.warning("%s/%s is damaged, so each feed's layout is decided anew.", objects.url, LAYOUTS_KEY)

    def save(self) -> None:
        """Before the data that rest on it, so that no terminal is in the archive without its layout."""
        if self._saved != self.kept.changes:
            content = {"inherited": self.kept.inherited, "feeds": [asdict(feed) for feed in self.kept.feeds]}
            self._objects.put(LAYOUTS_KEY, json.dumps(content).encode())
            self._saved = self.kept.changes


def _parsed(content: dict[str, Any]) -> KeptLayouts:
    feeds = [
        FeedLayout(**feed | {"readings": {key: _reading(fields) for key, fields in feed["readings"].items()}})
        for feed in content["feeds"]
    ]
    return KeptLayouts(feeds, dict(content["inherited"]))


def _reading(fields: dict[str, Any]) -> Reading:
    terminals, tie = tuple(Terminal(**terminal) for terminal in fields.pop("terminals")), fields.pop("tie")
    return Reading(terminals=terminals, tie=tie and Tie(**tie), **fields)
