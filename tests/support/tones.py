"""Plain sinusoids in coloured noise, for what a grid model cannot give: any frequency, any envelope, any length."""

import numpy as np
import scipy.signal

from fo_pipeline.recording import frame_times, make_recording
from fo_pipeline.times import instant

START = instant("2026-03-01T00:00:00Z")


def seconds_of(duration_s, rate=30):
    return np.arange(round(duration_s * rate)) / rate


def tone(seconds, hz, start_s, end_s, size=2e-3):
    """`hz` and `size` may vary with time."""
    phase = 2 * np.pi * np.cumsum(hz * np.ones_like(seconds)) * (seconds[1] - seconds[0])
    return size * np.sin(phase) * ((seconds >= start_s) & (seconds < end_s))


def mode(seconds, hz, damping, size, seed=0):
    """A natural mode that noise keeps ringing."""
    pole = np.exp(2 * np.pi * hz * (1j - damping) * (seconds[1] - seconds[0]))
    ringing = scipy.signal.lfilter([1], [1, -pole], np.random.default_rng(seed).standard_normal(len(seconds))).real
    return size * ringing / ringing.std()


def recording_of(seconds, *signals, terminals=4, seed=0, start=START):
    """Signal k is largest at terminal k. Sizes are per unit of |V|, and radians."""
    rng, rate = np.random.default_rng(seed), round(1 / (seconds[1] - seconds[0]))
    shape = (terminals, len(seconds))
    swing = np.zeros(shape)
    for number, signal in enumerate(signals):
        swing += np.outer(np.roll(0.4 ** np.arange(terminals), number), signal)

    def noise():
        wander = scipy.signal.lfilter([4e-5 / np.sqrt(rate)], [1, -np.exp(-0.2 / rate)], rng.standard_normal(shape))
        return wander + 1e-4 * rng.standard_normal(shape)

    angle = np.degrees(swing + noise()) + 360 * 0.02 * seconds
    values = {"vm": (200 * (1 + swing + noise()), "kV"), "va": ((angle + 180) % 360 - 180, "degree")}
    return make_recording(
        {name: (array.astype(np.float32), unit) for name, (array, unit) in values.items()},
        time=frame_times(start, rate, 0, len(seconds)),
        terminal=[f"T{number}" for number in range(terminals)],
    )


def span_of(event, start=START):
    return tuple(float((instant(moment) - start) / np.timedelta64(1, "s")) for moment in (event.start, event.end))
