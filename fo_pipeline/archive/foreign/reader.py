"""Someone else's Zarr store, version 2 or 3, read in place and never written to."""

from __future__ import annotations

import hashlib
import uuid
import warnings
from collections.abc import Iterator, Sequence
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
from fo_pipeline.archive.receipts import Change, Receipt, slices
from fo_pipeline.channels.feed import Feed, FeedMeasurements, note_changes_of_clock
from fo_pipeline.channels.frame_clock import FrameRange
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.channels.notes import Notes
from fo_pipeline.channels.understanding import Understanding, understand
from fo_pipeline.errors import InputError
from fo_pipeline.times import nanoseconds

_ROOT_KEYS = {"zarr.json": 3, ".zgroup": 2}


class ForeignArchive(FeedMeasurements):
    def __init__(self, objects: Objects, mapping: Mapping) -> None:
        self._objects, self._mapping, self._opening = objects, mapping, uuid.uuid4().hex
        self.url, self.notes, self._root_key = objects.url, Notes(), _root_key(objects)
        layout = _layout(objects, mapping, self.notes)
        self.understandings = _understood(layout, objects.url, mapping, self.notes)
        first, *later = (era.feed() for era in self.understandings)
        channels = {(c.series, c.column, c.terminal, c.variable): c for feed in later for c in feed.channels}
        for channel in first.channels:
            channels.pop((channel.series, channel.column, channel.terminal, channel.variable), None)
        terminals = [terminal for feed in (first, *later) for terminal in feed.terminals]
        self.feed = Feed(self.url, terminals, [*first.channels, *channels.values()])
        self.clock, self._all_arrays = first.clock_at(mapping.rate), layout.series
        super().__init__(self.feed, self.clock)
        note_changes_of_clock(self.feed, self.clock, self.notes)
        if not self.feed.units.keys() & {"vm", "va"}:
            self.notes.warn("it has no voltage, without which the flow of energy cannot point to a source")
        series = dict.fromkeys(channel.series for channel in self.feed.channels)
        self._arrays = [one for one in series if isinstance(one, ArraySeries)]
        self._reading = lru_cache(64)(self._reading_of)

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
        recording = super().read(start, end, variables=variables, terminals=terminals)
        if not self._objects.exists(self._root_key):  # zarr takes a chunk that is not there for one never written
            raise storage.StorageError(f"{self.url}: the store vanished while it was being read.")
        return recording

    def revision(self, start: np.datetime64, end: np.datetime64) -> str:
        return self._revision(start, end).revision

    def receipt(self, start: np.datetime64, end: np.datetime64) -> str:
        return str(self._revision(start, end)._replace(held=list(self._held(start, end))))

    def change_since(self, receipt: str, start: np.datetime64, end: np.datetime64) -> Change:
        then = Receipt.parse(receipt)
        if then.revision == self._revision(start, end, then.terminals).revision:
            return "none"
        if then.held is not None or then.revision == NO_DATA:
            return "lost" if then.exceeds(self._held(start, end)) else "changed"
        # Results of format 1 rest on all terminals, and do not say which files there were.
        edges, files = self._files(start, end)
        if then.revision == _digest(self._reading(tuple(files), None)[0], edges, list(files.values()))[:16]:
            return "none"
        return "changed" if edges[0] < edges[1] and all(map(all, files.values())) else "lost"

    def _revision(self, start: np.datetime64, end: np.datetime64, terminals: int | None = None) -> Receipt:
        """Of the arrays that have files in the range, so that a PMU that came later changes nothing.

        One that came as a further row of those arrays is left out by giving how many `terminals` they had.
        """
        edges, files = self._files(start, end)
        if edges[0] >= edges[1]:
            return Receipt(NO_DATA)
        present = {array: list(filter(None, stamps)) for array, stamps in files.items() if any(stamps)}
        reading, count = self._reading(tuple(present), terminals)
        return Receipt(_digest(reading, edges, list(present.values()))[:16], terminals=count)

    def _files(self, start: np.datetime64, end: np.datetime64) -> tuple[tuple[int, int], dict[ArraySeries, list]]:
        edges = nanoseconds(max(start, self.start)), nanoseconds(min(end, self.end))
        return edges, {array: array.revision(_frames(array, edges)) for array in self._arrays}

    def _held(self, start: np.datetime64, end: np.datetime64) -> Iterator[int]:
        """Arrays that the mapping leaves out count too: to ignore one is not to lose it."""
        for edges in slices(start, end):
            yield sum(array.held(_frames(array, edges)) for array in self._all_arrays)

    def _reading_of(self, arrays: tuple[ArraySeries, ...], most: int | None) -> tuple[str, int]:
        """A digest of how the first terminals of these arrays are read, and how many those are."""
        present, absent = set(arrays), set(self._arrays) - set(arrays)
        names = {channel.terminal for channel in self.feed.channels if channel.series in present}
        terminals = [terminal for terminal in self.feed.terminals if terminal.name in names][:most]
        names = {terminal.name for terminal in terminals}
        channels = [c for c in self.feed.channels if c.terminal in names and c.series not in absent]
        reading = [(c.terminal, c.column, c.variable, c.unit, c.scale, c.offset) for c in channels]
        return _digest(self.clock, terminals, reading), len(terminals)


def _frames(array: ArraySeries, edges: tuple[int, int]) -> FrameRange:
    return array.clock.frame_from(edges[0]), array.clock.frame_from(edges[1])


def _digest(*parts: object) -> str:
    text = repr(parts).replace("FrameClock(", "Grid(", 1)  # as the revisions in results of format 1 spell it
    return hashlib.sha256(text.encode()).hexdigest()


def understand_store(objects: Objects, mapping: Mapping, notes: Notes) -> Understanding:
    return _understood(_layout(objects, mapping, notes), objects.url, mapping, notes)[0]


def _understood(layout: StoreLayout, url: str, mapping: Mapping, notes: Notes) -> list[Understanding]:
    ruled = {
        name: layout.sites.get(name, rule).model_copy(update=rule.model_dump(exclude_defaults=True))
        for name, rule in mapping.terminals.items()
    }
    mapping = mapping.model_copy(update={"terminals": layout.sites | ruled})
    eras = [understand(url, slots, PurePosixPath(url).stem, mapping, notes, is_store=True) for slots in layout.eras]
    for series in layout.series:
        series.stop_sampling()
    return eras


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


def _layout(objects: Objects, mapping: Mapping, notes: Notes) -> StoreLayout:
    options: dict[str, Any] = {"zarr_format": _ROOT_KEYS[_root_key(objects)], "path": mapping.zarr.group.strip("/")}
    place = zarr_store(objects.url)
    with warnings.catch_warnings(), storage.reaching(objects.url):
        for category in (ZarrUserWarning, UnstableSpecificationWarning):  # stray files, and xarray's fixed-width text
            warnings.simplefilter("ignore", category)
        try:  # consolidated metadata is not used, as an append may have left it behind
            root = zarr.open_group(place, mode="r", use_consolidated=False, **options)
            return StoreLayout(objects, root, mapping, notes)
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
