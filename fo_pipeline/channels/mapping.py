"""The mapping file: what a user says about an export or a store where the data does not say it."""

from __future__ import annotations

import codecs
import os
import re
import tomllib
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr, ValidationError, field_validator, model_validator

from fo_pipeline.channels.limits import MAX_RATE, MIN_RATE
from fo_pipeline.errors import InputError
from fo_pipeline.recording import PER_UNIT, VARIABLES, unit_named
from fo_pipeline.times import instant

if TYPE_CHECKING:
    from fo_pipeline.channels.keeping.kept import KeptLayouts

VariableName = Literal["vm", "va", "freq", "im", "ia", "p", "q", "stat"]
DateOrder = Literal["dmy", "mdy", "ymd"]
FILE_PLACEHOLDER = "{file}"  # in a terminal's or site's name: the PMU's name as the file's name gives it
MAPPING_REMEDY = "Run `fo-pipeline inspect --write-mapping FILE` on it, edit that, and give it as --mapping."
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d\d?)(?:[:h]?(\d\d))?", re.IGNORECASE)


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)


class ChannelRule(_Part):
    variable: VariableName | Literal["ignore"] | None = None
    terminal: str | list[str] | None = None
    unit: str | None = None
    scale: float = 1.0
    offset: float = 0.0

    @field_validator("variable", mode="before")
    @classmethod
    def _may_be_left_blank(cls, value: Any) -> Any:
        return None if value == "" else value


class TerminalRule(_Part):
    site: str | None = None
    toward: str | None = None
    reversed: bool = False  # its current or power is positive into the bus


class StoreRule(_Part):
    """Names of the arrays in someone else's Zarr store."""

    group: str = ""
    time: str | None = None
    terminal: str | None = None
    site: str | None = None
    toward: str | None = None
    variables: dict[VariableName, str] = {}
    values: str | None = None
    tags: str | None = None
    units: str | None = None


class Mapping(_Part):
    timezone: str | None = None
    start: str | None = None
    date_order: DateOrder | None = None
    nominal_hz: Literal[50, 60] | None = None
    rate: float | None = Field(default=None, ge=MIN_RATE, le=MAX_RATE)
    units: dict[VariableName, str] = {}
    terminal: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    time_column: str | None = None
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    tag_column: str | None = None
    value_column: str | None = None
    channels: dict[str, ChannelRule] = {}
    terminals: dict[str, TerminalRule] = {}
    zarr: StoreRule = StoreRule()
    _kept: KeptLayouts | None = PrivateAttr(None)

    @field_validator("start", mode="before")
    @classmethod
    def _start_is_a_time(cls, value: Any) -> str:
        text = value.isoformat() if isinstance(value, date) else str(value)
        instant(text)
        return text

    @model_validator(mode="after")
    def _names_are_known(self) -> Self:
        if self.timezone and zone_named(self.timezone) is None:
            raise ValueError(f"timezone {self.timezone!r} is not a name such as America/Chicago, UTC or -05:00")
        for variable, unit in self.units.items():
            if unit_of(variable, unit) is None:
                raise ValueError(f"the unit of {variable} must be one of {', '.join(units_of(variable))}")
        try:
            b"0000".decode(codecs.lookup(self.encoding or "utf-8").name, "replace")
        except LookupError:
            raise ValueError(f"encoding {self.encoding!r} is not known") from None
        return self

    @property
    def zone(self) -> tzinfo | None:
        return zone_named(self.timezone) if self.timezone else None

    @property
    def kept(self) -> KeptLayouts | None:
        return self._kept

    def keeping(self, kept: KeptLayouts) -> Mapping:
        """A copy under which exports are read by the layouts in `kept`, and add theirs to it."""
        copy = self.model_copy()
        copy._kept = kept
        return copy

    def of_terminal(self, name: str, unnamed: str) -> TerminalRule:
        return self.terminals.get(name) or self.terminals.get(generalized(name, unnamed)) or _NO_TERMINAL_RULE


_NO_TERMINAL_RULE = TerminalRule()


def generalized(name: str, unnamed: str) -> str:
    """A terminal's or site's name as a mapping for many files would write it."""
    return FILE_PLACEHOLDER + name.removeprefix(unnamed) if f"{name}:".startswith(f"{unnamed}:") else name


def units_of(variable: str) -> list[str]:
    """Those that are read. A recording's frequency is never per unit, but an export's may be."""
    return [*VARIABLES[variable].units, *[PER_UNIT] * (variable == "freq")]


def unit_of(variable: str, text: str) -> str | None:
    return PER_UNIT if variable == "freq" and unit_named("vm", text) == PER_UNIT else unit_named(variable, text)


def load_mapping(path: str | os.PathLike[str] | None = None, **options: Any) -> Mapping:
    """A mapping file, if any, under options that win over it. An option that is None counts as not given."""
    remedy = "See docs/data.md; `fo-pipeline inspect --write-mapping` writes one to edit."
    try:
        raw = Path(path).read_bytes() if path else b""
        values = tomllib.loads(raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except (OSError, UnicodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(path, f"cannot be read as TOML ({error})", remedy) from None
    given = {name: value for name, value in options.items() if value is not None}
    if isinstance(values.get("units"), dict):
        given["units"] = {**values["units"], **given.get("units", {})}
    try:
        return Mapping.model_validate({**values, **given})
    except ValidationError as error:
        causes = (f"{'.'.join(map(str, item['loc']))}: {item['msg']}".removeprefix(": ") for item in error.errors())
        raise InputError(path or "the options", "; ".join(causes).replace("Value error, ", ""), remedy) from None


def zone_named(text: str) -> tzinfo | None:
    """A zone from its IANA name or its offset. Abbreviations such as CST name several zones, and so give None.

    >>> str(zone_named("-5h30"))
    'UTC-05:30'
    """
    text = text.strip()
    if text.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if (match := _OFFSET.fullmatch(text)) and int(match[2]) <= 14:
        return timezone(int(f"{match[1]}1") * timedelta(hours=int(match[2]), minutes=int(match[3] or 0) % 60))
    try:
        return ZoneInfo(text) if "/" in text else None
    except (KeyError, ValueError, OSError):
        return None


def fixed_offset_ns(zone: tzinfo) -> int | None:
    """How far a zone is ahead of UTC, unless that varies."""
    offset = zone.utcoffset(None)
    return None if offset is None else round(offset.total_seconds()) * 1_000_000_000


def wall_clock(moment: datetime) -> int:
    """The reading of a clock, as nanoseconds since it read 1970."""
    return (moment.replace(tzinfo=None) - datetime(1970, 1, 1)) // timedelta(microseconds=1) * 1000
