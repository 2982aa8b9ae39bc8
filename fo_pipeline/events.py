"""The product's answers: events, locations, the evidence behind them, and natural modes."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

import numpy as np

Verdict = Literal["located", "beyond", "inconclusive"]
ControlHint = Literal["active power", "voltage"]
Severity = Literal["minor", "moderate", "severe"]  # rising

LEAST_LIKENESS = 0.66  # of two signatures, as their dot product, for the events to be taken for one source's


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """What one method says of one site."""

    method: str  # rpca, energy_flow, voltage_forcing, baseline or first_swing
    rank: int
    score: float  # 1 for the method's first choice; below 0 where it speaks against the site
    note: str  # such as "exports 71% of the oscillation energy"


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """A site that may be the source. The probabilities of an answer's candidates sum to 1."""

    rank: int
    site: str
    probability: float
    evidence: tuple[Evidence, ...] = ()
    area: str | None = None


@dataclass(frozen=True, kw_only=True)
class LeftOut:
    """Data that screening kept from the answer."""

    terminal: str
    variable: str
    reason: str
    share: float  # of the frames that were read for the event


@dataclass(frozen=True, kw_only=True)
class WiringFault:
    """A fault in a PMU's wiring or clock, as the data show it."""

    terminal: str
    fault: str  # such as "current reversed"
    corrected: bool  # or else what is in doubt was left out


@dataclass(frozen=True, kw_only=True)
class FurtherSource:
    """Another source at the same frequency."""

    site: str
    beyond_terminal: str | None
    confidence: float
    seen_from_s: float = 0.0  # after the event's start, if it joined later


@dataclass(frozen=True, kw_only=True)
class TerminalFlow:
    """Dissipating energy flow at one terminal: positive out of the bus, 1 in size at the strongest terminal."""

    terminal: str
    site: str
    toward: str
    flow: float


@dataclass(frozen=True, kw_only=True)
class Location:
    """Every usable site, best first. `confidence` is the probability that the first is the source or next to it."""

    candidates: tuple[Candidate, ...]
    confidence: float
    verdict: Verdict
    summary: str  # one sentence for an engineer; gives the reason if inconclusive
    method: str
    beyond_terminal: str | None = None
    control_hint: ControlHint | None = None
    area_probabilities: dict[str, float] = field(default_factory=dict)
    silent_methods: dict[str, str] = field(default_factory=dict)  # method: why it did not apply
    energy_flow: tuple[TerminalFlow, ...] = ()
    left_out: tuple[LeftOut, ...] = ()
    wiring: tuple[WiringFault, ...] = ()
    further_sources: tuple[FurtherSource, ...] = ()
    signature: dict[str, float] = field(default_factory=dict, repr=False)  # alike for events from one source


@dataclass(frozen=True, kw_only=True)
class ChannelAmplitude:
    """The oscillation on one channel, zero to peak, in a physical unit."""

    terminal: str
    site: str
    variable: str
    amplitude: float
    unit: str
    snr_db: float


@dataclass(frozen=True, kw_only=True)
class CoursePoint:
    """An event at one moment."""

    seconds: float  # from its start
    frequency_hz: float
    amplitude: float  # the largest that it held in this step, in the event's unit


@dataclass(frozen=True, kw_only=True, eq=False)
class Panel:
    """A small matrix to draw: one row for each of `rows`, over even steps of time."""

    rows: tuple[str, ...]
    first_s: float  # seconds from the event's start to the first column
    step_s: float
    values: np.ndarray  # float32; NaN where there is no data
    unit: str
    title: str


@dataclass(frozen=True, kw_only=True, eq=False)
class Exhibits:
    """What a report draws. It is stored with the event, so that a report needs no archive."""

    waveforms: tuple[Panel, ...]  # one panel a variable, band-passed; rows are sites, a dozen at most
    largest_swing_site: str
    spectrogram: Panel | None  # rows are frequencies in Hz, written as text, rising; values in dB
    low_rank: Panel | None  # rows are "site variable"
    sparse: Panel | None  # the same rows


@dataclass(frozen=True, kw_only=True)
class Event(Location):
    """One sustained oscillation with its harmonics, and where it came from."""

    event_id: str
    start: datetime
    end: datetime
    frequency_hz: float
    amplitude: float  # the largest that it held at any time, zero to peak
    amplitude_unit: str
    harmonics: tuple[int, ...] = ()  # orders seen beside the fundamental
    channels: tuple[ChannelAmplitude, ...] = ()  # the channels affected, clearest first
    onset_seen: bool = True  # false if it was already running when the data began
    ongoing: bool = False  # true if it was still running when the data ended
    course: tuple[CoursePoint, ...] = ()  # size and frequency from start to end
    severity: Severity = "moderate"
    standing: bool = False  # true if it has run for days
    resonant_mode_hz: float | None = None  # the natural mode on which it sits, if one is known
    resonant_mode_damping: float | None = None  # that mode's damping ratio
    alias_of_hz: float | None = None  # the true frequency, if the line is likely to be an alias
    severe_from: datetime | None = None  # when it became severe
    exhibits: Exhibits | None = field(default=None, repr=False, compare=False)


@dataclass(frozen=True, kw_only=True)
class Participation:
    """How much a site takes part in a natural mode."""

    site: str
    share: float  # its amplitude over the largest site's


@dataclass(frozen=True, kw_only=True)
class Mode:
    """A natural mode of the grid, as estimated over [start, end). It has no source."""

    frequency_hz: float
    damping_ratio: float  # 0.05 is 5%
    frequency_error_hz: float  # one standard error
    damping_error: float  # one standard error, as a ratio
    start: datetime
    end: datetime
    estimated_from: Literal["ambient", "ringdown"]
    sites: tuple[Participation, ...]  # those that take most part, largest first
