"""A column of times, written any way, as nanoseconds."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fo_pipeline.channels.frame_clock import DAY_NS, NO_TIME, NS, UNIT_NS, scaled, unix_unit
from fo_pipeline.channels.mapping import DateOrder, Mapping, fixed_offset_ns, zone_named
from fo_pipeline.channels.notes import Notes
from fo_pipeline.errors import InputError
from fo_pipeline.readers.numbers import is_text, number, numbers
from fo_pipeline.readers.timestamps.dates import needs_order, possible_orders, read_date

_STAMP = (
    r"^(?:(?P<date>[^:]*?)[ T_,]+)?(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d?)(?:(?P<mark>[.,:])(?P<fraction>\d+))?)?\s*(?P<half>(?i:[ap]\.? ?m\b\.?))?\s*(?P<zone>.*)$"
)
_DAY_COUNTS = ((25_569, 80_000), (719_529, 770_000))  # 1970 to about 2110, as Excel and MATLAB count days
_TICKS_1970 = 621_355_968_000_000_000  # .NET counts 100 ns from the year 1


class Stamps:
    """Parses batch after batch. Afterwards `dated` and `zoned` say what the column told of the date and the zone."""

    def __init__(
        self,
        where: object,
        mapping: Mapping,
        notes: Notes,
        *,
        whole_column: Callable[[], Iterable[pa.Array]],
        named_date: date | None = None,
        usual_order: DateOrder | None = None,
        unit: str | None = None,
        decimal: str = ".",
    ) -> None:
        self._where, self._mapping, self._notes, self._whole_column = where, mapping, notes, whole_column
        self._named_date, self._usual_order, self._decimal = named_date, usual_order, decimal
        self._order, self._unit = mapping.date_order, mapping.time_unit or unit
        self._scale: tuple[int, int] | None = None  # of a numeric column: nanoseconds a unit, and its value in 1970
        self._numeric: bool | None = None
        self.dated = self.zoned = self.time_of_day = self._seen_naive = False
        self.leap_rows = 0

    def parse(self, cells: pa.Array) -> np.ndarray:
        """`NO_TIME` where a cell is no time."""
        if pa.types.is_dictionary(cells.type):
            cells = cells.dictionary_decode()
        if pa.types.is_temporal(cells.type):
            return self._typed(cells)
        if not is_text(cells.type):
            return self._counts(cells)
        cells = cells.cast(pa.string())
        if self._numeric is None and (texts := [text for text in cells[:200].to_pylist() if text and text.strip()]):
            self._numeric = 2 * sum(not np.isnan(number(text, self._decimal)) for text in texts) > len(texts)
            self._numeric &= not re.fullmatch(r"(19|20)\d{6}(\d{6}[.,]?\d{0,3})?", texts[0].strip())
        if self._numeric:
            return self._counts(cells)
        for zone in (None, "UTC"):
            with suppress(pa.ArrowInvalid):
                cells[:1].cast(pa.timestamp("ns", zone))  # failing on one cell is quicker than on all
                return self._typed(cells.cast(pa.timestamp("ns", zone)))
        distinct = cells.fill_null("").dictionary_encode()
        times, leaping = self._spelled(distinct.dictionary)
        self.leap_rows += int(leaping[distinct.indices.to_numpy()].sum())
        return times[distinct.indices.to_numpy()]

    def _typed(self, cells: pa.Array) -> np.ndarray:
        if pa.types.is_date(cells.type):
            cells = cells.cast(pa.timestamp("s"))
        self.dated, self.time_of_day = pa.types.is_timestamp(cells.type), pa.types.is_time(cells.type)
        self._saw(zoned=bool(getattr(cells.type, "tz", None)))
        counts = cells.view(pa.int64() if cells.type.bit_width == 64 else pa.int32()).cast(pa.int64())
        return scaled(counts.fill_null(NO_TIME).to_numpy(), UNIT_NS[cells.type.unit], 0)

    def _counts(self, cells: pa.Array) -> np.ndarray:
        values = numbers(cells, self._decimal)[0]
        if not len(known := values[np.isfinite(values)]):
            return np.full(len(cells), NO_TIME)
        if pa.types.is_float32(cells.type):
            self._check_precision(known)
        self._scale = self._scale or self._scale_of(known)
        if abs(np.median(known)) > 2**53:
            with suppress(pa.ArrowInvalid):  # a float would round them
                values = cells.cast(pa.int64()).fill_null(NO_TIME).to_numpy()
        return scaled(values, *self._scale)

    def _check_precision(self, times: np.ndarray) -> None:
        """Times that step by little more than their type resolves have been moved off their frames."""
        distinct = np.unique(times)
        resolved = np.spacing(np.abs(distinct).astype(np.float32))
        if np.mean(np.diff(distinct, append=np.inf) < 2.5 * resolved) > 0.1 or (len(distinct) == 1 and resolved[0] > 1):
            cause = f"its times are float32, which is too coarse for the frames: it resolves only {resolved.max():.3g}"
            remedy = 'Store them as float64, or if no row is absent, set `time_column = ""`, `rate` and `start`'
            raise InputError(self._where, cause, f"{remedy} in a --mapping file.")

    def _scale_of(self, values: np.ndarray) -> tuple[int, int]:
        middle, steps = float(np.median(values)), np.diff(np.unique(values))
        step = float(np.median(steps)) if len(steps) else 0.0
        if 6.25e17 < middle < 6.45e17:
            self.dated = True
            return 100, _TICKS_1970
        if (unit := unix_unit(middle)) and self._unit in (None, unit):
            self.dated = self.zoned = True
            return UNIT_NS[unit], 0
        if self._unit == "day" or (self._unit is None and step < 2e-5):
            epoch = next((low for low, high in _DAY_COUNTS if low <= middle < high), 0)
            self.dated, self.time_of_day = bool(epoch), not epoch
            return DAY_NS, epoch
        return UNIT_NS[self._unit or "s"], 0

    def _spelled(self, texts: pa.Array) -> tuple[np.ndarray, np.ndarray]:
        """The times, and which of them are in a leap second."""
        parts = _parts(texts)
        hour, minute, second = (_whole(parts[name]) for name in ("hour", "minute", "second"))
        is_milliseconds = pc.equal(parts["mark"], ":")
        digits = pc.if_else(is_milliseconds, pc.utf8_lpad(parts["fraction"], 3, "0"), parts["fraction"])
        fraction = _whole(pc.utf8_slice_codeunits(pc.utf8_rpad(digits, 9, "0"), 0, 9))
        half = _looked_up(parts["half"], lambda text: {"a": 0, "p": 12}.get(text[:1].lower(), -1))
        hour = np.where(half < 0, hour, hour % 12 + half)
        self._settle_order(parts["date"].unique().to_pylist())
        midnight = _looked_up(parts["date"], self._midnight)
        valid = pc.not_equal(parts["hour"], "").to_numpy(zero_copy_only=False) & (hour <= 24) & (minute < 60)
        self.dated |= bool((valid & (midnight != NO_TIME)).any())
        self.time_of_day = not self.dated
        valid &= (midnight != NO_TIME) if self.dated else pc.equal(parts["date"], "").to_numpy(zero_copy_only=False)
        offset = _looked_up(pc.if_else(valid, parts["zone"], "?"), self._offset)
        valid &= offset != NO_TIME
        times = (midnight if self.dated else 0) + ((hour * 60 + minute) * 60 + second) * NS + fraction - offset
        return np.where(valid & (second < 60), times, NO_TIME), valid & (second == 60)

    def _midnight(self, text: str) -> int:
        day = read_date(text, self._order)
        return NO_TIME if day is None else (day - date(1970, 1, 1)).days * DAY_NS

    def _offset(self, text: str) -> int:
        if (zone := zone_named(text)) and (offset := fixed_offset_ns(zone)) is not None:
            self._saw(zoned=True)
            return offset
        if text and not re.fullmatch("[A-Z]{2,5}", text):
            return NO_TIME
        if text and not self._mapping.timezone:
            raise InputError(self._where, f"{text} is the name of more than one time zone", "Give --timezone.")
        self._saw(zoned=False)
        return 0

    def _saw(self, *, zoned: bool) -> None:
        self.zoned, self._seen_naive = self.zoned or zoned, self._seen_naive or not zoned
        if self.zoned and self._seen_naive and zone_named(self._mapping.timezone or "") != zone_named("UTC"):
            remedy = "Write them all one way, or give --timezone UTC if the others are UTC."
            raise InputError(self._where, "some stamps name their time zone and some do not", remedy)

    def _settle_order(self, texts: list[str]) -> None:
        if self._order or not (unclear := set(filter(needs_order, texts))):
            return
        orders = possible_orders(unclear, self._named_date)
        if len(orders) > 1 or len({read_date(text, order) for text in unclear for order in ("dmy", "mdy")}) == 1:
            for cells in self._whole_column():
                unclear.update(filter(needs_order, _parts(cells.unique())["date"].unique().to_pylist()))
            orders = possible_orders(unclear, self._named_date)
        if len(orders) > 1 and self._usual_order not in orders:
            remedy = f"Give --date-order {' or '.join(orders)}."
            raise InputError(self._where, f"the order of day and month in {min(unclear)!r} is ambiguous", remedy)
        self._order = orders[0] if len(orders) == 1 else self._usual_order
        reason = "as the dates or the file's name show" if len(orders) == 1 else "as this layout writes them"
        self._notes.fact(f"dates are read in the order {self._order}, {reason}; --date-order overrides that")


def _parts(texts: pa.Array) -> dict[str, pa.Array]:
    texts = pc.utf8_trim(texts.cast(pa.string()).fill_null(""), " \t\"'=\u00a0\ufeff")
    if not pc.all(has_clock := pc.match_substring(texts, ":")).as_py():
        compact = r"^(\d{8})[T_ -]?(\d\d)(\d\d)(\d\d)[.,]?(\d*)"
        texts = pc.if_else(has_clock, texts, pc.replace_substring_regex(texts, compact, r"\1 \2:\3:\4.\50"))
        texts = pc.replace_substring_regex(texts, r"^([^:]{6,}[ T_])(\d\d)[-.](\d\d)[-.](\d\d)", r"\1\2:\3:\4")
        texts = pc.replace_substring_regex(texts, r"^([^:]+)$", r"\1 0:00")  # spreadsheets leave midnight out
    found = pc.extract_regex(pc.replace_substring_regex(texts, "[\u00a0\u202f]", " "), _STAMP)
    return {field.name: column.fill_null("") for field, column in zip(found.type, found.flatten(), strict=True)}


def _whole(digits: pa.Array) -> np.ndarray:
    return pc.utf8_lpad(digits, 1, "0").cast(pa.int64()).to_numpy()


def _looked_up(texts: pa.Array, value_of: Callable[[str], int]) -> np.ndarray:
    distinct = texts.dictionary_encode()
    return np.array([value_of(text) for text in distinct.dictionary.to_pylist()], np.int64)[distinct.indices.to_numpy()]
