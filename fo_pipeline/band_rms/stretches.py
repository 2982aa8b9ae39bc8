"""What a scan keeps of band RMS. It is small, and empty while the grid is calm."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from fo_pipeline.measurements import Measurements
from fo_pipeline.times import aware

SECOND_NS = 1_000_000_000
HOUR_NS = 3600 * SECOND_NS
UNITS = ("%", "mHz", "MW", "Mvar", "MVA", "A")

# One channel that stayed over a threshold in one band, cut to one UTC hour. A large swing has a stretch at the limit,
# another at twice the limit, and so on, so that a flare can be timed on a channel that is always loud. One under the
# limit only tells what is usual.
# Sizes are RMS over the channel's limit. Numeric fields only, so that it can be stored as an array.
LOUD = np.dtype(
    [
        ("start_ns", "i8"),
        ("end_ns", "i8"),
        ("terminal", "i4"),
        ("kind", "i1"),  # its place in `traces.KINDS`
        ("band", "i1"),  # in `BANDS`
        ("unit", "i1"),  # in `UNITS`
        ("limit", "f4"),  # in that unit
        ("threshold", "f4"),
        ("peak", "f4"),
        ("peak_ns", "i8"),
        ("mean_square", "f4"),
        ("frequency_hz", "f4"),  # at which it is strongest
        ("line_share", "f4"),  # of the band's power, close to that frequency
    ]
)


@dataclass(frozen=True)
class RmsBand:
    name: str
    low_hz: float
    high_hz: float
    window_s: float  # two cycles or more of the lowest frequency that it sees
    pace: float = 1.0  # how many times `alarms.lasting_s` a swing must last


# The bands that control rooms watch: governors, inter-area modes, local modes and controls, and inverters and shafts.
BANDS = (
    RmsBand("0.01-0.15 Hz", 0.01, 0.15, 120, pace=5),
    RmsBand("0.15-1 Hz", 0.15, 1, 20),
    RmsBand("1-5 Hz", 1, 5, 6),
    RmsBand("above 5 Hz", 5, np.inf, 6),
)


def band_of(frequency_hz: float) -> RmsBand:
    return next(band for band in BANDS if frequency_hz < band.high_hz)


def channel_bands(loud: np.ndarray) -> np.ndarray:
    """For each stretch, a number that stands for its channel and band."""
    return loud["terminal"].astype(np.int64) << 16 | loud["kind"].astype(np.int64) << 8 | loud["band"]


def sites_of(measurements: Measurements) -> list[str]:
    """The site of each terminal."""
    labels = measurements.read(measurements.start, measurements.start, variables=[])
    return [str(site) for site in labels["site"].values]


def moment(time_ns: int) -> datetime:
    return aware(np.datetime64(int(time_ns), "ns"))
