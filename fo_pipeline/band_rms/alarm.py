"""What band RMS reports: alarms, and the channels that are always loud."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime


@dataclass(frozen=True, kw_only=True)
class SiteRms:
    """The channel of one site that went furthest over its limit."""

    site: str
    terminal: str
    variable: str  # vm, freq, va, p, q or im
    peak: float  # RMS
    unit: str  # %, mHz, MW, Mvar, MVA or A; an angle is given as the frequency that it implies
    times_limit: float


@dataclass(frozen=True, kw_only=True)
class Alarm:
    """A swing that was large and lasted, whatever its cause. Its peak is where it went furthest over a limit."""

    alarm_id: str
    start: datetime
    end: datetime
    band: str  # 0.01-0.15 Hz, 0.15-1 Hz, 1-5 Hz or above 5 Hz
    frequency_hz: float  # at which it is strongest
    peak: float  # the highest RMS that it kept up
    peak_unit: str
    peak_time: datetime
    times_limit: float  # the peak over its limit
    sites: tuple[SiteRms, ...]  # those that see it most, first the one with the peak
    site_count: int  # all that see it
    event_id: str | None = None  # of the event that accounts for most of its RMS, if one does
    ongoing: bool = False  # true if it was still running when the data ended
    standing: bool = False  # true if it did not stop at `end`, but had become usual, or went on as the next day's alarm


@dataclass(frozen=True, kw_only=True)
class LoudChannel:
    """A channel that was over its limit, as it usually is. Only twice its usual RMS raises an alarm."""

    site: str
    terminal: str
    variable: str
    band: str
    frequency_hz: float  # at which it is strongest
    peak: float  # RMS
    usual: float  # RMS
    unit: str
    times_limit: float  # the peak over its limit
