"""One array of someone else's store, as a `Series`: unpacked, masked and put on frames."""

from __future__ import annotations

import base64
import re
import zlib
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import zarr

from fo_pipeline import storage
from fo_pipeline.archive.foreign.time_axis import TimeAxis, decoded
from fo_pipeline.archive.objects import Objects
from fo_pipeline.channels.frame_clock import FrameRange


class ArraySeries:
    def __init__(self, objects: Objects, array: zarr.Array, time_axis: int, timeline: TimeAxis) -> None:
        self._objects, self._array, self._time_axis, self._timeline = objects, array, time_axis, timeline
        self.clock, self.spans = timeline.clock, [timeline.span]
        self._width = array.shape[1 - time_axis] if array.ndim == 2 else 1
        self._fills = _fill_values(array)
        self._scale, self._offset = (array.attrs.get(name) for name in ("scale_factor", "add_offset"))
        self._samples: Any = lru_cache(16)(self._read)

    def stop_sampling(self) -> None:
        """While units are being found, columns are asked for one by one, so whole chunks are kept for the next."""
        self._samples = None

    def frames(self, columns: Sequence[int], first: int, stop: int) -> np.ndarray:
        if self._samples is None or self._width == 1:
            return self._read(columns, first, stop)
        size = self._array.chunks[1 - self._time_axis]
        groups = [range(column - column % size, min(column - column % size + size, self._width)) for column in columns]
        return np.array([self._samples(g, first, stop)[c - g[0]] for c, g in zip(columns, groups, strict=True)])

    def revision(self, span: FrameRange) -> list[object]:
        """The sizes and times, or the ETags, of the files that hold these frames."""
        first, stop = max(span[0], self._timeline.span[0]), min(span[1], self._timeline.span[1])
        if first >= stop:
            return []
        rows, file_shape = self._timeline.near_rows(first, stop), self._array.shards or self._array.chunks
        steps = range(rows.start // file_shape[self._time_axis], -(-rows.stop // file_shape[self._time_axis]))
        if self._objects.remote:
            return [self._etags.get(step) for step in steps]
        across = range(-(-self._width // file_shape[1 - self._time_axis])) if self._array.ndim == 2 else ()
        places = [(step, other)[:: 1 - 2 * self._time_axis] for step in steps for other in across]
        keys = map(self._array.metadata.encode_chunk_key, places or [(step,) for step in steps])
        return [self._objects.stamp(f"{self._array.path}/{key}") for key in keys]

    @cached_property
    def _etags(self) -> dict[int, int]:
        """One listing, summed for each step along time."""
        sums: dict[int, int] = defaultdict(int)
        for key, etag in storage.etags(f"{self._objects.url}/{self._array.path}"):
            if len(place := re.findall(r"\d+", key)) == self._array.ndim:
                sums[int(place[self._time_axis])] += zlib.crc32(f"{key} {etag}".encode())
        return sums

    def _read(self, columns: Sequence[int], first: int, stop: int) -> np.ndarray:
        low, high = max(first, self._timeline.span[0]), min(stop, self._timeline.span[1])
        if low >= high:
            return np.full((len(columns), stop - first), np.nan, np.float32)
        rows, frames = self._timeline.rows(low, high)
        values = self._unpacked(self._stored(list(columns), rows))
        if frames is None and (low, high) == (first, stop):
            return values
        frames = np.arange(low, high) if frames is None else frames
        inside = np.flatnonzero((frames >= first) & (frames < stop))[::-1]  # so that the first of two rows wins
        result = np.full((len(columns), stop - first), np.nan, values.dtype)
        result[:, frames[inside] - first] = values[:, inside]
        return result

    def _stored(self, columns: list[int], rows: slice) -> np.ndarray:
        if self._array.ndim == 1:
            return decoded(self._objects.url, self._array, rows)[None].repeat(len(columns), axis=0)
        is_run = columns == list(range(columns[0], columns[-1] + 1))
        across = slice(columns[0], columns[-1] + 1) if is_run else np.array(columns)
        if self._time_axis == 1:
            return decoded(self._objects.url, self._array, (across, rows))
        return decoded(self._objects.url, self._array, (rows, across)).T

    def _unpacked(self, stored: np.ndarray) -> np.ndarray:
        missing = [stored == fill for fill in self._fills]
        if self._array.attrs.get("_Unsigned") == "true" and stored.dtype.kind == "i":
            stored = stored.astype(f"u{stored.itemsize}")
        values = np.ascontiguousarray(stored, np.result_type(stored.dtype.newbyteorder("="), np.float32))
        if self._scale is not None:
            values *= self._scale
        if self._offset is not None:
            values += self._offset
        for mask in missing:
            values[mask] = np.nan
        return values


def _fill_values(array: zarr.Array) -> list[float]:
    """Marks of a missing value. Zarr's own fill value is zero unless someone chose it, and zero is a fair value."""
    is_chosen = array.metadata.zarr_format == 2 and "add_offset" in array.attrs  # there it is xarray's _FillValue
    fills = [array.fill_value] if array.fill_value or (is_chosen and array.fill_value == 0) else []
    for name in ("_FillValue", "missing_value"):
        value: Any = array.attrs.get(name)
        if isinstance(value, str):  # xarray writes a float as base64
            value = np.frombuffer(base64.b64decode(value), "<f8") if value.endswith("=") else float(value)
        fills += [] if value is None else np.ravel(value).tolist()
    return [fill for fill in set(fills) if fill == fill]
