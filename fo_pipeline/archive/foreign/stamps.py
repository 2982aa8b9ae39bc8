"""The stamps of someone else's store, by row. They are read in place, and never loaded whole."""

from __future__ import annotations

import re
from bisect import bisect_left
from functools import lru_cache

import numpy as np
import pandas as pd
import zarr

from fo_pipeline.archive.codec import CorruptChunkError
from fo_pipeline.channels.frame_clock import DAY_NS, NO_TIME, NS, UNIT_NS, scaled, unix_unit
from fo_pipeline.channels.mapping import Mapping, fixed_offset_ns
from fo_pipeline.errors import InputError, PipelineError
from fo_pipeline.storage import reaching

EDGE_ROWS = 4096
SLACK_ROWS = 256  # how far a row may be from its place in order
_CF_UNITS = {"nano": 1, "micro": 1_000, "milli": 1_000_000, "sec": NS, "min": 60 * NS, "h": 3600 * NS, "d": DAY_NS}
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


class StoredStamps:
    """`rows` leaves out those with no time at either end: made ahead of the data, or deleted for their age."""

    def __init__(self, where: object, array: zarr.Array, mapping: Mapping) -> None:
        self.where, self._array, self.rows = where, array, range(array.shape[0])
        if len(self.rows) < 2:
            raise InputError(where, "it has fewer than two frames", "Fill it first.")
        self._block_rows = array.chunks[0] * max(1, 2**14 // array.chunks[0])
        self._block = lru_cache(max(2, min(32, 2**23 // self._block_rows)))(self._load_block)
        first = self._first_filled()
        counts = self._counts(first, first + EDGE_ROWS)
        self._unit_ns, self._epoch_ns = _encoding(where, array, counts, mapping)
        if len(head := believable(self.read(first, first + EDGE_ROWS))):
            self.rows = range(first, self._filled_stop(first, int(head.min())))
            self._check_precision(head)

    def read(self, low: int, high: int) -> np.ndarray:
        """In nanoseconds."""
        stamps = scaled(self._counts(low, high), self._unit_ns, 0)
        return np.where(stamps == NO_TIME, NO_TIME, stamps + self._epoch_ns)

    def _first_filled(self) -> int:
        def is_filled(row: int) -> bool:
            counts = self._counts(row, row + SLACK_ROWS).view(np.int64)
            return bool((counts != counts[0]).any())

        if is_filled(0) or len(self.rows) <= SLACK_ROWS:
            return 0
        rows = range(len(self.rows) - SLACK_ROWS)
        row = bisect_left(rows, True, key=is_filled)
        return row + SLACK_ROWS - 1 if row < len(rows) else 0

    def _filled_stop(self, first: int, first_ns: int) -> int:
        def is_blank(row: int) -> bool:
            return not (self.read(row, row + SLACK_ROWS) > first_ns).any()

        return bisect_left(self.rows, True, first, key=is_blank) if is_blank(self.rows[-1]) else len(self.rows)

    def _check_precision(self, head: np.ndarray) -> None:
        """Floats grow coarser as they grow. Once rows share stamps, they pass for a slower rate with repeats."""
        if self._array.dtype.kind != "f" or len(self.rows) < 2:
            return
        last = np.abs(self._counts(self.rows[-1], self.rows.stop)).astype(self._array.dtype)
        grain_ns = float(np.spacing(last[0])) * self._unit_ns
        if grain_ns > (head.max() - head.min()) / len(head):
            cause = f"its times are {self._array.dtype}, too coarse for its frames: they step by {grain_ns / NS:.3g} s"
            raise InputError(self.where, cause, "Store them as float64 or int64.")

    def _counts(self, low: int, high: int) -> np.ndarray:
        low, high, size = max(self.rows.start, low), min(high, self.rows.stop), self._block_rows
        parts = [self._block(n)[max(0, low - n * size) : high - n * size] for n in range(low // size, -(-high // size))]
        return np.concatenate(parts) if parts else np.empty(0, np.int64)

    def _load_block(self, number: int) -> np.ndarray:
        counts = decoded(self.where, self._array, slice(number * self._block_rows, (number + 1) * self._block_rows))
        return counts.astype(np.float64 if counts.dtype.kind == "f" else np.int64, copy=False)


def decoded(where: object, array: zarr.Array, selection: object) -> np.ndarray:
    """Part of an array. Each codec fails in its own way, so all but the store's own faults count as corruption."""
    try:
        with reaching(str(where)):
            return np.asarray(array.oindex[selection])  # type: ignore[index]
    except (PipelineError, MemoryError):
        raise
    except Exception as error:
        raise CorruptChunkError(f"{where}: a chunk of {array.path!r} is corrupt ({error}). Restore it.") from error


def zone_offset_ns(where: object, mapping: Mapping) -> int:
    if (offset := fixed_offset_ns(mapping.zone) if mapping.zone else 0) is None:
        raise InputError(where, "a store in local time cannot be read in place", "Export the data, and ingest that.")
    return offset


def believable(stamps: np.ndarray) -> np.ndarray:
    """The stamps, less those that stand alone or are years from the rest."""
    stamps = np.sort(stamps[stamps != NO_TIME])
    parts = np.split(stamps, np.flatnonzero(np.diff(stamps // NS) > 3600) + 1)
    main = max(parts, key=len)
    kept = [p for p in parts if p is main or (len(p) > 30 and abs(int(p[0]) - int(main[0])) < 1826 * DAY_NS)]
    return np.concatenate(kept)


def _encoding(where: object, array: zarr.Array, counts: np.ndarray, mapping: Mapping) -> tuple[int, int]:
    """Nanoseconds in a unit of the array, and the instant of its zero."""
    shift, units = zone_offset_ns(where, mapping), str(array.attrs.get("units", "")).strip()
    if array.dtype.kind == "M":
        return int(np.timedelta64(1, np.datetime_data(array.dtype)[0]) / np.timedelta64(1, "ns")), -shift  # type: ignore[call-overload]
    if (calendar := str(array.attrs.get("calendar", "standard")).lower()) not in _CALENDARS:
        raise InputError(where, f"its time is in the {calendar} calendar", "Store it in the standard calendar.")
    name, since, origin = units.partition(" since ")
    size = UNIT_NS.get(mapping.time_unit or name) or next((v for k, v in _CF_UNITS.items() if name.startswith(k)), None)
    if size and (origin := origin or mapping.start or ""):
        try:
            zero = pd.Timestamp(re.sub(r" ([+-])(\d):", r" \g<1>0\2:", origin)).as_unit("ns")
        except ValueError:
            raise InputError(where, f"the time unit {units!r} is not understood", "Mend that attribute.") from None
        if since or not unix_unit(float(np.median(counts))):
            return size, zero.value - (0 if zero.tzinfo else shift)
    if unit := unix_unit(float(np.median(counts))):
        return UNIT_NS[unit], 0
    raise InputError(
        where, f"{array.path!r} does not say what it counts", "Set `time_unit` and `start` in a --mapping."
    )
