"""Join loud stretches into alarms, one for each disturbance.

A stretch joins an alarm by what came before it, and never by what follows. So an alarm keeps its start and its id as
data arrive, and a bounded view decides it.
"""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from fo_pipeline.band_rms.alarm import Alarm, SiteRms
from fo_pipeline.band_rms.explaining import explaining_event
from fo_pipeline.band_rms.stretches import HOUR_NS, SECOND_NS, UNITS, band_of, channel_bands, moment, sites_of
from fo_pipeline.band_rms.usual import MEMORY_HOURS, history_needed_ns, unusual
from fo_pipeline.events import Event
from fo_pipeline.measurements import Measurements
from fo_pipeline.signals.traces import KINDS
from fo_pipeline.spans import Span
from fo_pipeline.times import LONGEST_PAUSE, duration, nanoseconds

_PAUSE_NS = int(LONGEST_PAUSE.astype(np.int64))
_YOUNG_NS = HOUR_NS  # what begins during a swing that is older than this, at another frequency, is news
_DAY_NS = 24 * HOUR_NS
_SAME_SWING = 1.25  # a ratio of frequencies: a mode damped by 10% is about this wide
_UNSEEN_NS = 10 * SECOND_NS  # a lull this short at the end of the data is not an end
_MOST_SITES = 10

_DECIDING_NS = _YOUNG_NS + _PAUSE_NS  # how far before a stretch lies the end of any that decides its alarm
LOOKBACK = duration(3600 * (24 + MEMORY_HOURS + 4))  # a day of an alarm's age, and what was usual then
LOOKAHEAD = duration(3600 * 50)  # the longest alarm, and its last hour


def alarms_in(loud: np.ndarray, part: Span, measurements: Measurements, events: Sequence[Event] = ()) -> list[Alarm]:
    """The alarms that start in the part, in order. `loud` must cover `view_needed`."""
    by_start = stretches_by_alarm(loud, part)
    sites = sites_of(measurements) if by_start else []
    return [_alarm(start, stretches, loud, measurements, sites, events) for start, stretches in by_start.items()]


def stretches_by_alarm(loud: np.ndarray, part: Span) -> dict[datetime, np.ndarray]:
    """The stretches of each alarm that starts in the part, by its start. With them, events can explain it later."""
    stretches = unusual(loud)
    began_ns, _ = _alarm_starts(stretches)
    starts_ns = np.unique(began_ns[(began_ns >= nanoseconds(part.start)) & (began_ns < nanoseconds(part.end))])
    return {moment(start_ns): stretches[began_ns == start_ns] for start_ns in starts_ns}


def view_needed(loud: np.ndarray, part: Span) -> Span:
    """The span that decides the part's answers, as far as `loud` shows. It can grow once its own arrays are added."""
    start_ns, end_ns = nanoseconds(part.start), nanoseconds(part.end)
    first_ns, last_ns = start_ns - _PAUSE_NS, end_ns + _PAUSE_NS
    over = loud[loud["threshold"] == 1]
    if np.any((over["end_ns"] > start_ns) & (over["start_ns"] < last_ns)):
        stretches = unusual(loud)
        began_ns, origin_ns = _alarm_starts(stretches)
        ours = (began_ns >= start_ns) & (began_ns < end_ns)
        last_ns = max(last_ns, stretches["end_ns"][ours].max(initial=first_ns) + _PAUSE_NS + 1)
        touching = (stretches["end_ns"] > start_ns) & (stretches["start_ns"] < last_ns)
        first_ns = max(origin_ns[touching].min(initial=start_ns), start_ns - _DAY_NS) - _DECIDING_NS - HOUR_NS
        deciding = over[(over["end_ns"] >= first_ns + HOUR_NS) & (over["start_ns"] < last_ns)]
        first_ns = min(first_ns, history_needed_ns(loud, deciding))
    return Span(np.datetime64(int(first_ns), "ns"), np.datetime64(int(last_ns), "ns"))


def _alarm_starts(stretches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each stretch: when its alarm started, and when the disturbance did, which may be days earlier."""
    start_ns, end_ns, peak, hz = (stretches[name].copy() for name in ("start_ns", "end_ns", "peak", "frequency_hz"))
    channel, oldest = channel_bands(stretches), np.searchsorted(start_ns, start_ns - HOUR_NS - _PAUSE_NS)
    began_ns, origin_ns, swinging_since_ns = start_ns.copy(), start_ns.copy(), start_ns.copy()
    for i, now_ns in enumerate(start_ns.tolist()):
        earlier = slice(oldest[i], i)
        is_alike = np.maximum(hz[earlier] / hz[i], hz[i] / hz[earlier]) <= _SAME_SWING
        continued = (is_alike | (channel[earlier] == channel[i])) & (now_ns - end_ns[earlier] <= _PAUSE_NS)
        is_young = now_ns - swinging_since_ns[earlier] <= _YOUNG_NS
        joinable = continued if continued.any() else is_young & (end_ns[earlier] >= now_ns)
        if joinable.any():
            joined = oldest[i] + np.argmax(peak[earlier] * joinable)
            swinging_since_ns[i] = swinging_since_ns[earlier][continued].min(initial=now_ns)
            origin_ns[i], began_ns[i] = origin_ns[joined], began_ns[joined]
            # What goes on for more than a day, and never becomes usual, is an alarm for each day.
            if origin_ns[i] <= (midnight_ns := now_ns - now_ns % _DAY_NS) - _DAY_NS:
                began_ns[i] = midnight_ns
    return began_ns, origin_ns


def _alarm(
    start: datetime,
    stretches: np.ndarray,
    loud: np.ndarray,
    measurements: Measurements,
    sites: Sequence[str],
    events: Sequence[Event],
) -> Alarm:
    ranked, by_site = stretches[np.argsort(-stretches["peak"], kind="stable")], dict[str, SiteRms]()
    for row in ranked:
        if (site := sites[row["terminal"]]) not in by_site:
            by_site[site] = SiteRms(
                site=site,
                terminal=measurements.terminals[row["terminal"]],
                variable=KINDS[row["kind"]],
                peak=float(row["peak"] * row["limit"]),
                unit=UNITS[row["unit"]],
                times_limit=float(row["peak"]),
            )
    loudest, end_ns, data_end_ns = (
        next(iter(by_site.values())),
        stretches["end_ns"].max(),
        nanoseconds(measurements.end),
    )
    ongoing = bool(data_end_ns - end_ns <= _UNSEEN_NS)
    next_hour = loud[(loud["start_ns"] == end_ns) & (loud["threshold"] == 1)]
    end = moment(data_end_ns if ongoing else end_ns)
    return Alarm(
        alarm_id=f"{start:%Y%m%dT%H%M%SZ}-alarm",
        start=start,
        end=end,
        band=band_of(ranked[0]["frequency_hz"]).name,
        frequency_hz=float(ranked[0]["frequency_hz"]),
        peak=loudest.peak,
        peak_unit=loudest.unit,
        peak_time=moment(ranked[0]["peak_ns"]),
        times_limit=loudest.times_limit,
        sites=tuple(by_site.values())[:_MOST_SITES],
        site_count=len(by_site),
        event_id=explaining_event(stretches, [event for event in events if event.start < end and event.end > start]),
        ongoing=ongoing,
        standing=bool(np.isin(channel_bands(next_hour), channel_bands(stretches)).any()),
    )
