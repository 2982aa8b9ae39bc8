"""Channels that are always loud, such as that of an arc furnace, or the frequency of a small island.

A channel's usual RMS is the highest that it reached in 16 of the 24 hours before. Only the past counts, so new data
change no old answer, and an oscillation is an alarm for its first 16 hours even if the recording holds nothing else.
"""

from __future__ import annotations

import numpy as np

from fo_pipeline.band_rms.alarm import LoudChannel
from fo_pipeline.band_rms.stretches import HOUR_NS, UNITS, band_of, channel_bands, sites_of
from fo_pipeline.measurements import Measurements
from fo_pipeline.signals.traces import KINDS
from fo_pipeline.spans import Span
from fo_pipeline.times import nanoseconds

MEMORY_HOURS = 24
_USUAL_HOURS = 16  # longer than a night between two reports, and a shift off or an outage of eight hours is allowed for
_UNUSUAL = 2.0  # times its usual RMS and its limit, for a channel that is usually loud to raise an alarm


def unusual(loud: np.ndarray) -> np.ndarray:
    """The stretches that make alarms, in order of start."""
    usual = _usual_rms(loud)
    needed = np.where(usual > 0, _UNUSUAL * np.maximum(usual, 1), 1)
    # Each is timed at the highest threshold that is not above what it needs.
    found = loud[(loud["peak"] >= needed) & (loud["threshold"] == 2 ** np.floor(np.log2(needed)))]
    return found[np.lexsort([channel_bands(found), -found["peak"], found["start_ns"]])]


def loud_channels(loud: np.ndarray, part: Span, measurements: Measurements) -> list[LoudChannel]:
    """One entry for each channel that was over its limit in the part as it usually is, loudest first."""
    usual = _usual_rms(loud)
    is_within = (loud["start_ns"] < nanoseconds(part.end)) & (loud["end_ns"] > nanoseconds(part.start))
    rows = np.flatnonzero(is_within & (loud["threshold"] == 1) & (usual > 0))
    rows = rows[np.lexsort([loud["start_ns"][rows], channel_bands(loud[rows]), -loud["peak"][rows]])]
    sites = sites_of(measurements) if rows.size else []
    rows = rows[np.sort(np.unique(loud[["terminal", "kind"]][rows], return_index=True)[1])]
    return [
        LoudChannel(
            site=sites[row["terminal"]],
            terminal=measurements.terminals[row["terminal"]],
            variable=KINDS[row["kind"]],
            band=band_of(row["frequency_hz"]).name,
            frequency_hz=float(row["frequency_hz"]),
            peak=float(row["peak"] * row["limit"]),
            usual=float(level * row["limit"]),
            unit=UNITS[row["unit"]],
            times_limit=float(row["peak"]),
        )
        for row, level in zip(loud[rows], usual[rows], strict=True)
    ]


def history_needed_ns(loud: np.ndarray, chosen: np.ndarray) -> int:
    """From when the arrays must be known, to tell what is usual for the chosen stretches, of which there are some."""
    calm_hours = np.cumsum(_hours_before(loud, chosen) == 0, axis=1)
    hours = np.minimum(1 + np.count_nonzero(calm_hours <= MEMORY_HOURS - _USUAL_HOURS, axis=1), MEMORY_HOURS)
    return int((chosen["start_ns"] // HOUR_NS - hours).min()) * HOUR_NS


def _usual_rms(loud: np.ndarray) -> np.ndarray:
    """Over the limit, for each stretch; 0 unless its channel is usually loud in its band."""
    return np.sort(_hours_before(loud, loud), axis=1)[:, -_USUAL_HOURS]


def _hours_before(loud: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """For each chosen stretch, the peak of its channel and band in each earlier hour, the latest first."""
    keys, where = np.unique(_channel_hours(loud), return_inverse=True)
    peaks = np.zeros(keys.size, np.float32)
    np.maximum.at(peaks, where, loud["peak"])
    wanted = _channel_hours(chosen)[:, None] - np.arange(1, MEMORY_HOURS + 1)
    found = np.searchsorted(keys, wanted)  # never past the end, where the stretch's own hour lies
    return np.where(keys[found] == wanted, peaks[found], 0)


def _channel_hours(loud: np.ndarray) -> np.ndarray:
    return (channel_bands(loud) << 24) + loud["start_ns"] // HOUR_NS
