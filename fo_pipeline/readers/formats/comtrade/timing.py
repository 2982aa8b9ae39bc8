"""When a COMTRADE record's rows are: its start, and its stamps held against its rate and sample numbers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date

import numpy as np

from fo_pipeline.channels.columns import Column
from fo_pipeline.channels.frame_clock import DAY_NS, NS
from fo_pipeline.channels.mapping import DateOrder, zone_named
from fo_pipeline.channels.rates import STANDARD_RATES, RateError, fitted_clock
from fo_pipeline.channels.units.checks import turns_between
from fo_pipeline.errors import InputError
from fo_pipeline.readers.spool import Stream
from fo_pipeline.readers.tables.rows import ReadContext
from fo_pipeline.readers.timestamps import zones
from fo_pipeline.readers.timestamps.dates import needs_order, read_date, stamp_in_name
from fo_pipeline.recording import unit_named

_TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d?):(\d\d?)(?:[.,:](\d*))?")
_FIRST_REAL_YEAR = 1985  # a recorder with no clock writes 1970 or 1900
_LONGEST_NS = 3650 * DAY_NS


def date_rows(context: ReadContext, stream: Stream, start: str, time_code: str, revision: str) -> None:
    """Move rows that are timed from the start to UTC."""
    where, mapping, notes = context.where, context.mapping, context.notes
    day_text, _, time_text = (text.strip() for text in start.partition(","))
    day, time = _day(context, day_text, revision), _TIME_OF_DAY.fullmatch(time_text)
    if day is None or not time_text or (mapping.start and day.year < _FIRST_REAL_YEAR):
        zones.start_elapsed(where, [stream], context.name, mapping, notes)
        return
    if not time or int(time[1]) > 23 or int(time[2]) > 59 or int(time[3]) > 60:
        raise InputError(where, f"its start {start!r} is not a time", "Write it as 17/03/2026,06:00:00.000000.")
    if mapping.start:
        notes.warn("it has its own dates, so --start is not used")
    seconds = (int(time[1]) * 60 + int(time[2])) * 60 + int(time[3])
    zones.shift([stream], (day - date(1970, 1, 1)).days * DAY_NS + seconds * NS + int(f"{time[4] or '':0<9}"[:9]))
    zone = zone_named(time_code if time_code[:1] in "+-" else f"+{time_code}")
    if zone and mapping.zone and zone != mapping.zone:
        notes.warn(f"its time code is {time_code}, so --timezone is not used; correct that line if it is wrong")
    zones.to_utc(where, [stream], zone or mapping.zone, notes)


def _day(context: ReadContext, text: str, revision: str) -> date | None:
    """None if it is blank. The standard's order of day and month yields to the option, the name and the calendar."""
    if not re.search("[1-9]", text):
        return None
    usual: DateOrder = "mdy" if revision == "1991" else "dmy"
    given = context.mapping.date_order
    orders: list[DateOrder] = [given] if given else [usual, "dmy", "mdy"]
    if not (days := {order: day for order in orders if (day := read_date(text, order))}):
        remedy = "Check --date-order." if given else "Write it as 17/03/2026, or leave it blank and give --start."
        raise InputError(context.where, f"its start {text!r} is not a date", remedy)
    named = stamp_in_name(context.name)
    order = next((order for order, day in days.items() if named and day == named[0].date()), next(iter(days)))
    if not given and order != usual:
        context.notes.warn(f"its date is read in the order {order}, against the standard; --date-order overrides that")
    elif not given and needs_order(text):
        context.notes.fact(f"its date is read in the order {order}, as the standard says; --date-order overrides that")
    return days[order]


class SampleClock:
    """Times slice after slice. Stamps show absent rows that sample numbers hide, so they win if they keep the rate."""

    def __init__(self, context: ReadContext, columns: Sequence[Column], rate: float, tick_ns: float) -> None:
        self._context, self._columns, self._tick_ns = context, columns, tick_ns
        self._rate = rate if 0 < rate < np.inf else 0.0
        self._last_stamp: float | None = None
        self._last: tuple[float, float] | None = None  # the number and the time of the row before
        self._by_numbers = False

    def elapsed_ns(self, numbers: np.ndarray, stamps: np.ndarray, values: np.ndarray) -> np.ndarray:
        elapsed = None if self._by_numbers else self._stamped(numbers, stamps)
        if elapsed is not None and self._rate and not self._stamps_win(numbers, elapsed, values):
            self._context.notes.warn(f"its stamps contradict its rate, so rows are counted at {self._rate:g} a second")
            self._by_numbers, elapsed = True, None
        if elapsed is None:
            if not (rate := self._rate or self._context.mapping.rate):
                raise InputError(self._context.where, "it has neither stamps nor a rate", "Give --rate.")
            number, time = self._last or (numbers[0], 0.0)
            elapsed = time + (numbers - number) * NS / rate
        if not (np.abs(elapsed) < _LONGEST_NS).all():
            raise ValueError("its stamps or sample numbers span many years")
        self._last = numbers[-1], elapsed[-1]
        return np.rint(elapsed).astype(np.int64)

    def _stamped(self, numbers: np.ndarray, stamps: np.ndarray) -> np.ndarray | None:
        """None if there are no stamps. They wrap at 2**32, and a blank one counts on from the one before it."""
        known = np.isfinite(stamps)
        if known.sum() < min(2, len(stamps)) or (len(stamps) > 1 and not np.ptp(stamps[known])):
            return None
        before = stamps[known][0] if self._last_stamp is None else self._last_stamp
        unwrapped = np.unwrap(np.concatenate([[before], stamps[known]]), period=2**32)[1:]
        self._last_stamp = float(unwrapped[-1])
        elapsed = unwrapped * self._tick_ns
        step = NS / self._rate if self._rate else np.ptp(elapsed) / max(1, np.ptp(numbers[known]))
        nearest = np.maximum(np.cumsum(known) - 1, 0)
        return elapsed[nearest] + (numbers - numbers[known][nearest]) * step

    def _stamps_win(self, numbers: np.ndarray, elapsed: np.ndarray, values: np.ndarray) -> bool:
        lag = elapsed * self._rate / NS - numbers
        if np.ptp(lag) < 0.5:
            return True
        if not (np.abs(elapsed) < _LONGEST_NS).all():
            return False
        stamped = 0.0
        with suppress(RateError):
            clock = fitted_clock(self._context.where, np.rint(elapsed).astype(np.int64))
            stamped = clock.rate if clock else 0.0
        if len(np.unique(np.rint(elapsed * stamped / NS))) < 0.9 * len(np.unique(numbers)):
            return False  # they keep no rate, or are too coarse, or start over
        if abs(stamped / self._rate - 1) < 0.002:
            return True
        if stamped not in STANDARD_RATES:
            return False
        if self._rate in STANDARD_RATES and self._true_rate(stamped, values) == self._rate:
            return False
        self._context.notes.warn(f"it declares {self._rate:g} samples a second, but its stamps' {stamped:g} are used")
        self._rate = stamped
        return True

    def _true_rate(self, stamped: float, values: np.ndarray) -> float:
        """Of two that a PMU may have: the one that is given, or at which the angle turns as the frequency says."""
        rates = (self._rate, stamped)
        if (given := self._context.mapping.rate) and given in rates:
            return given
        rows = {c.meaning.variable: row for row, c in reversed(list(enumerate(self._columns))) if c.meaning}
        if {"va", "freq"} <= rows.keys() and np.nanmax(values[rows["freq"]], initial=0) > 40:
            is_degrees = unit_named("va", self._columns[rows["va"]].unit) == "degree"
            degrees = values[rows["va"]] * (1 if is_degrees else 180 / np.pi)
            turns = {rate: turns_between(degrees, values[rows["freq"]], rate) for rate in rates}
            fitting = [rate for rate, (turned, said) in turns.items() if abs(turned - said) < 0.08 * abs(said)]
            if len(fitting) == 1:
                return fitting[0]
        cause = f"it declares a rate of {self._rate:g} samples a second, but its stamps keep {stamped:g}"
        raise InputError(self._context.where, cause, f"Give --rate {self._rate:g} or {stamped:g}, whichever is true.")
