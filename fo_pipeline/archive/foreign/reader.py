"""Someone else's Zarr store, version 2 or 3, read in place and never written to."""

from __future__ import annotations

import hashlib
import uuid
import warnings
from collections.abc import Sequence
from functools import lru_cache
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import xarray as xr
import zarr
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from zarr.abc.store import Store
from zarr.errors import UnstableSpecificationWarning, ZarrUserWarning

from fo_pipeline import storage
from fo_pipeline.archive.codec import CorruptChunkError
from fo_pipeline.archive.foreign.arrays import ArraySeries
from fo_pipeline.archive.foreign.layout import StoreLayout
from fo_pipeline.archive.objects import NO_DATA, Objects
from fo_pipeline.channels.feed import note_changes_of_clock
from fo_pipeline.channels.frame_clock import frames_within
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.channels.notes import Notes
from fo_pipeline.channels.understanding import Understanding, understand
from fo_pipeline.errors import InputError
from fo_pipeline.times import nanoseconds

_ROOT_KEYS = {"zarr.json": 3, ".zgroup": 2}


class ForeignArchive:
    def __init__(self, objects: Objects, mapping: Mapping) -> None:
        self._objects, self._mapping, self._opening = objects, mapping, uuid.uuid4().hex
        self.url, self.notes, self._root_key = objects.url, Notes(), _root_key(objects)
        self.feed = understand_store(objects, mapping, self.notes).feed()
        self.clock = self.feed.clock_at(mapping.rate)
        self._span = self.feed.extent(self.clock)
        note_changes_of_clock(self.feed, self.clock, self.notes)
        self.rate, (self.start, self.end) = self.clock.rate, map(self.clock.time, self._span)
        self.terminals = [terminal.name for terminal in self.feed.terminals]
        series = dict.fromkeys(channel.series for channel in self.feed.channels)
        self._arrays = [one for one in series if isinstance(one, ArraySeries)]
        reading = [(c.terminal, c.column, c.variable, c.unit, c.scale, c.offset) for c in self.feed.channels]
        self._reading = hashlib.sha256(repr((self.clock, self.feed.terminals, reading)).encode()).hexdigest()

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopened, (self.url, self._mapping.model_dump_json(exclude_defaults=True), self._opening)

    def read(
        self,
        start: np.datetime64,
        end: np.datetime64,
        *,
        variables: Sequence[str] | None = None,
        terminals: slice = slice(None),
    ) -> xr.Dataset:
        span = frames_within(self.clock, self._span, start, end)
        recording = self.feed.recording(self.clock, span, variables, terminals)
        if not self._objects.exists(self._root_key):  # zarr takes a chunk that is not there for one never written
            raise storage.StorageError(f"{self.url}: the store vanished while it was being read.")
        return recording

    def revision(self, start: np.datetime64, end: np.datetime64) -> str:
        edges = nanoseconds(max(start, self.start)), nanoseconds(min(end, self.end))
        if edges[0] >= edges[1]:
            return NO_DATA
        files = [one.revision((one.clock.frame_from(edges[0]), one.clock.frame_from(edges[1]))) for one in self._arrays]
        return hashlib.sha256(repr((self._reading, edges, files)).encode()).hexdigest()[:16]


def understand_store(objects: Objects, mapping: Mapping, notes: Notes) -> Understanding:
    layout = _layout(objects, mapping)
    mapping = mapping.model_copy(update={"terminals": {**layout.sites, **mapping.terminals}})
    understanding = understand(
        objects.url, layout.slots, PurePosixPath(objects.url).stem, mapping, notes, is_store=True
    )
    for slot in layout.slots:
        assert isinstance(slot.series, ArraySeries)
        slot.series.stop_sampling()
    return understanding


def zarr_store(url: storage.Url, *, read_only: bool = True) -> Store:
    """On S3, zarr goes through the process's one client: a client of its own would never be closed."""
    files, path = storage.filesystem(url)
    if not storage.is_s3(url):
        return zarr.storage.LocalStore(path, read_only=read_only)
    return zarr.storage.FsspecStore(AsyncFileSystemWrapper(files, asynchronous=True), read_only=read_only, path=path)


def _root_key(objects: Objects) -> str:
    if key := next(filter(objects.exists, _ROOT_KEYS), None):
        return key
    raise InputError(objects.url, "no archive is there", "Check --archive, or make one with `fo-pipeline ingest`.")


def _layout(objects: Objects, mapping: Mapping) -> StoreLayout:
    options: dict[str, Any] = {"zarr_format": _ROOT_KEYS[_root_key(objects)], "path": mapping.zarr.group.strip("/")}
    place = zarr_store(objects.url)
    with warnings.catch_warnings(), storage.reaching(objects.url):
        for category in (ZarrUserWarning, UnstableSpecificationWarning):  # stray files, and xarray's fixed-width text
            warnings.simplefilter("ignore", category)
        try:  # consolidated metadata is not used, as an append may have left it behind
            return StoreLayout(objects, zarr.open_group(place, mode="r", use_consolidated=False, **options), mapping)
        except InputError:
            raise
        except (zarr.errors.GroupNotFoundError, zarr.errors.ContainsArrayError):
            remedy = "Give the group that holds the arrays, and check `group` under [zarr]."
            raise InputError(objects.url, "no Zarr group is there", remedy) from None
        except (ValueError, TypeError, KeyError) as error:
            raise CorruptChunkError(f"{objects.url}: its metadata cannot be read ({error}).") from error


@lru_cache(2)
def _reopened(url: str, mapping: str, opening: str) -> ForeignArchive:
    """A worker opens the store once for each time that the client did."""
    return ForeignArchive(Objects(url), Mapping.model_validate_json(mapping))
