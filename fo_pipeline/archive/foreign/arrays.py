"""One array of someone else's store, as a `Series`: unpacked, masked and put on frames."""

from __future__ import annotations

import base64
import re
import zlib
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import zarr

from fo_pipeline import storage
from fo_pipeline.archive.foreign.stamps import decoded
from fo_pipeline.archive.foreign.time_axis import TimeAxis
from fo_pipeline.archive.objects import Objects
from fo_pipeline.channels.frame_clock import FrameRange
from fo_pipeline.channels.notes import stamp_text
from fo_pipeline.errors import InputError

_CROWD_ROWS = 1024  # jitter puts fewer than an eighth of so many rows on a frame that is taken


class ArraySeries:
    """It may end before its time axis does, as that of a retired PMU."""

    def __init__(self, objects: Objects, array: zarr.Array, time_axis: int, timeline: TimeAxis) -> None:
        self._objects, self._array, self._time_axis, self._timeline = objects, array, time_axis, timeline
        self._length = array.shape[time_axis]
        self.clock, self.spans = timeline.clock, [timeline.span_before(self._length)]
        self._file_shape = array.shards or array.chunks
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
        """The sizes and times, or the ETags, of the files for these frames. That of an absent file is false."""
        steps = self._steps(self._near_rows(span))
        if self._objects.remote:
            files: list[object] = [self._listing.get(step, (None,))[0] for step in steps]
        else:
            files = [stamp for step in steps for stamp in self._stamps(step)]
        ends_early = any(files) and self.spans[0][1] < min(span[1], self._timeline.span[1])
        return [*files, self._length] if ends_early else files

    def held(self, span: FrameRange) -> int:
        """For how many values of these frames there is a file. It does not depend on how they are chunked."""
        rows, size, total = self._near_rows(span), self._file_shape[self._time_axis], 0
        for step in self._steps(rows):
            if self._objects.remote:
                columns = self._listing.get(step, (0, 0))[1]
            else:
                columns = sum(self._columns_in(across) for across, stamp in enumerate(self._stamps(step)) if stamp)
            total += columns * (min(rows.stop, (step + 1) * size) - max(rows.start, step * size))
        return total

    def _near_rows(self, span: FrameRange) -> range:
        first, stop = max(span[0], self.spans[0][0]), min(span[1], self.spans[0][1])
        return range(self._length)[self._timeline.near_rows(first, stop)] if first < stop else range(0)

    def _steps(self, rows: range) -> range:
        """Where along time the files of these rows are."""
        size = self._file_shape[self._time_axis]
        return range(rows.start // size, -(-rows.stop // size))

    def _columns_in(self, across: int) -> int:
        size = self._file_shape[1 - self._time_axis] if self._array.ndim == 2 else 1
        return max(0, min(size, self._width - across * size))

    def _stamps(self, step: int) -> list[str]:
        across = range(-(-self._width // self._file_shape[1 - self._time_axis])) if self._array.ndim == 2 else ()
        places = [(step, other)[:: 1 - 2 * self._time_axis] for other in across] or [(step,)]
        keys = map(self._array.metadata.encode_chunk_key, places)
        return [self._objects.stamp(f"{self._array.path}/{key}") for key in keys]

    @cached_property
    def _listing(self) -> dict[int, tuple[int, int]]:
        """For each step along time: its ETags summed, and how many columns its files hold."""
        steps: dict[int, tuple[int, int]] = {}
        for key, etag in storage.etags(f"{self._objects.url}/{self._array.path}"):
            if len(place := [int(number) for number in re.findall(r"\d+", key)]) == self._array.ndim:
                step = place.pop(self._time_axis)
                etags, columns = steps.get(step, (0, 0))
                steps[step] = etags + zlib.crc32(f"{key} {etag}".encode()), columns + self._columns_in(sum(place))
        return steps

    def _read(self, columns: Sequence[int], first: int, stop: int) -> np.ndarray:
        low, high = max(first, self.spans[0][0]), min(stop, self.spans[0][1])
        if low >= high:
            return np.full((len(columns), stop - first), np.nan, np.float32)
        rows, frames = self._timeline.rows(low, high)
        values = self._unpacked(self._stored(list(columns), rows))
        if frames is None and values.shape[1] == stop - first:
            return values
        frames = (np.arange(low, high) if frames is None else frames)[: values.shape[1]]
        self._check_repeats(frames, values)
        inside = np.flatnonzero((frames >= first) & (frames < stop))[::-1]  # so that the first of two rows wins
        result = np.full((len(columns), stop - first), np.nan, values.dtype)
        result[:, frames[inside] - first] = values[:, inside]
        return result

    def _check_repeats(self, frames: np.ndarray, values: np.ndarray) -> None:
        """A leap second or jitter may cost some rows. Dropping more would splice clocks, or thin with no filter."""
        if (np.diff(frames) > 0).all():
            return
        _, firsts, which = np.unique(frames, return_index=True, return_inverse=True)
        is_timed = (frames >= self._timeline.span[0]) & (frames < self._timeline.span[1])
        later = np.flatnonzero((firsts[which] != np.arange(len(frames))) & is_timed)
        clashes = later[(np.abs(values[:, later] - values[:, firsts[which[later]]]) > 0).any(axis=0)]
        for count, rows in ((round(self.clock.rate) + 2,) * 2, (_CROWD_ROWS // 8, _CROWD_ROWS)):
            if len(crowded := np.flatnonzero(clashes[count:] - clashes[:-count] <= rows)):
                when = stamp_text(self.clock.time(int(frames[clashes[crowded[0]]])))
                cause = f"from {when}, rows with different values share frames: its time runs back, or its rate rises"
                raise InputError(self._objects.url, cause, "Mend its times, or export that stretch and ingest it.")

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
