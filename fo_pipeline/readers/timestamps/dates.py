"""Calendar dates in any spelling, and the order of day and month."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection
from datetime import date, datetime
from itertools import pairwise

from fo_pipeline.channels.mapping import DateOrder

# How months begin in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    *("jan ene gen", "feb fev", "mar mrz mrt maa", "apr avr abr", "may mai mag mei", "jun juin giu"),
    *("jul juil lug", "aug aou ago", "sep set", "oct okt ott out", "nov", "dec dez dic"),
)
_NAMED_STAMP = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_]?(\d\d)[-_]?(\d\d)(?:[-_T ]?(\d\d)[-_.:h]?(\d\d)(?:[-_.:m]?(\d\d))?)?(?!\d)"
)


def read_date(text: str, order: DateOrder | None) -> date | None:
    """A date, or None. `order` counts only where the text does not show it.

    >>> read_date("30. Okt. 2010", None), read_date("01/02/26", "dmy")
    (datetime.date(2010, 10, 30), datetime.date(2026, 2, 1))
    """
    parts = re.findall(r"\d+", text)
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(parts) == 2 and (month := _month(text)):
        parts, order = [parts[0], month, parts[1]], "dmy"
    if len(parts) != 3 or max(map(len, parts)) > 4:
        return None
    if len(parts[0]) == 4:
        order = "ymd"
    if order is None:
        return None
    year, month_number, day = (int(parts[order.index(letter)]) for letter in "ymd")
    if len(parts[order.index("y")]) <= 2:
        year += 2000 if year < 69 else 1900
    try:
        return date(year, month_number, day) if 1700 < year < 2250 else None
    except ValueError:
        return None


def needs_order(text: str) -> bool:
    return read_date(text, None) is None and len(re.findall(r"\d+", text)) == 3


def possible_orders(texts: Collection[str], named: date | None) -> list[DateOrder]:
    """The orders that the dates leave open. One, if all that are left agree on every date."""
    orders: list[DateOrder] = ["dmy", "mdy"]
    if any(re.fullmatch(r"\d\d-\d\d-\d\d", text) for text in texts):
        orders.append("ymd")
    readings = {order: [day for text in sorted(texts) if (day := read_date(text, order))] for order in orders}
    most = max(map(len, readings.values()))
    orders = [order for order in orders if len(readings[order]) == most]
    for fits in (
        lambda order: named in readings[order],
        lambda order: any((later - earlier).days == 1 for earlier, later in pairwise(sorted(readings[order]))),
        lambda order: order == "dmy" and all("." in text for text in texts),  # nobody puts the month before a dot
    ):
        orders = list(filter(fits, orders)) or orders
    return orders[:1] if all(readings[order] == readings[orders[0]] for order in orders) else orders


def stamp_in_name(name: str) -> tuple[datetime, bool] | None:
    """The date in a file's name, and whether it comes with a time of day."""
    for match in _NAMED_STAMP.finditer(name):
        year, month, day, hour, minute, second = (int(part or 0) for part in match.groups())
        try:
            return datetime(year, month, day, hour, minute, second), match[4] is not None
        except ValueError:
            continue
    return None


def without_stamps(name: str) -> str:
    """A file's name less its dates and part numbers, which is the same for every file of one PMU.

    >>> without_stamps("Elm_20260301_060000")
    'Elm'
    """
    stamps = rf"(?:to[-_ ])?(?:{_NAMED_STAMP.pattern}|(?<![^\W_])\d{{6}}[-_T]?\d{{4,}})Z?"
    counters = r"(?i:(?<![a-z])(?:part|chunk|segment)[-_ ]?\d+)|\(\d+\)$"
    return re.sub(rf"[-_. ]*(?:{stamps}|{counters})", "", name).strip("-_. ")


def _month(text: str) -> str | None:
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    for word in reversed(re.findall("[a-z]+", plain)):  # a weekday comes first, and may look like a month
        for number, starts in enumerate(_MONTHS, 1):
            if word.startswith(tuple(starts.split())):
                return str(number)
    return None
