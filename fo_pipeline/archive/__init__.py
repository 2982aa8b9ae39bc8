"""Zarr archives: the product's own, which ingest writes, and other people's, which are read in place."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Protocol

import numpy as np
import xarray as xr

from fo_pipeline.archive.codec import CorruptChunkError, DataGoneError
from fo_pipeline.archive.objects import NO_DATA, Objects
from fo_pipeline.archive.own.manifest import stored_manifest
from fo_pipeline.archive.own.reader import OwnArchive
from fo_pipeline.archive.own.writer import writing
from fo_pipeline.archive.receipts import Change
from fo_pipeline.channels.mapping import load_mapping
from fo_pipeline.channels.memory import feed_of
from fo_pipeline.channels.notes import log_notes
from fo_pipeline.measurements import Measurements
from fo_pipeline.storage import Url

__all__ = ["NO_DATA", "Archive", "CorruptChunkError", "DataGoneError", "open_archive", "write_recording"]
log = logging.getLogger(__name__)


class Archive(Measurements, Protocol):
    """Stored `Measurements`. A corrupt chunk or an unreachable store raises; it never reads as missing data."""

    def revision(self, start: np.datetime64, end: np.datetime64) -> str:
        """Changes when the data in [start, end) does. `NO_DATA` if the range is known to hold none."""
        ...

    def receipt(self, start: np.datetime64, end: np.datetime64) -> str:
        """What to keep with answers that rest on [start, end)."""
        ...

    def change_since(self, receipt: str, start: np.datetime64, end: np.datetime64) -> Change:
        """What became of those data. It is "lost" if any of them are gone, whatever else has come."""
        ...


def open_archive(url: Url, mapping: Path | None = None, *, accept_loss: bool = False) -> Archive:
    """Open an archive to read. `mapping` describes a store that neither ingest nor plain `to_zarr` wrote.

    With `accept_loss`, values that are known to be gone read as missing, where they would raise `DataGoneError`.
    """
    objects = Objects(url)
    if (content := stored_manifest(objects)) is not None:
        if mapping:
            log.warning("%s is not used: %s was made by ingest, which is where a mapping applies", mapping, objects.url)
        return OwnArchive(objects, content, accept_loss)
    from fo_pipeline.archive.foreign.reader import ForeignArchive  # zarr is slow to import

    store = ForeignArchive(objects, load_mapping(mapping))
    log_notes([(store.url, store.notes)])
    return store


def write_recording(url: Url, recording: xr.Dataset) -> None:
    """Create an archive, or add to one. A value that the archive already has is kept."""
    feed = feed_of(recording)
    with writing(url) as writer:
        written = writer.add(feed)
    if written.conflicting:
        log.warning("%d conflicting values were not stored: %s", written.conflicting, written.first_conflict)
