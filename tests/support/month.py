"""A made-up month: thousands of minor events, a standing line, and the few things that need attention; and a night."""

from dataclasses import replace

import numpy as np

from fo_pipeline.band_rms.alarm import SiteRms
from fo_pipeline.events import WiringFault
from tests.support.results import HOSTILE, alarm, at, audit, event, loud_channel, mode, unsound

START, END = 30 * 24, 60 * 24  # hours; the month before it was audited too
SEVERE = [
    event(START + 100, ("Birch",), hz=0.27, amplitude=180, severity="severe"),
    event(START + 333, ("Quarry",), hz=1.13, amplitude=64, severity="severe"),
    event(START + 650, ("Alder",), hz=0.41, amplitude=95, severity="severe", resonant_mode_hz=0.4),
]
NEW = event(
    START + 500, ("Windmill",), hz=2.4, wiring=(WiringFault(terminal="T1", fault="current reversed", corrected=True),)
)
STANDING = event(START + 20, ("Cedar",), hz=12.7, minutes=600 * 60, standing=True)
RUNNING_ON = event(3, ("Cedar",), hz=12.7, minutes=600, severity="minor", ongoing=True)  # last seen on its first day
_SEEN = tuple(
    SiteRms(site=site, terminal=f"{site} line", variable="vm", peak=peak, unit="%", times_limit=4 * peak)
    for site, peak in (("Quarry", 4.4), ("Alder", 1.2), ("Birch", 0.6), ("Cedar", 0.3))
)
LARGEST_ALARM = alarm(40, hz=8.5, minutes=6, peak=4.4, peak_unit="%", times_limit=17.6, sites=_SEEN, site_count=4)


def write_month(results, minor=3000):
    rng = np.random.default_rng(0)
    lines = {f"Mill {number}": float(np.exp(rng.uniform(-2, 2.3))) for number in range(24)}
    earlier = [event(hour, (site,), severity="minor") for hour, site in enumerate([*lines, "Alder", "Birch", "Cedar"])]
    small = [
        event(hour, (site,), hz=lines[site] * rng.normal(1, 0.01), amplitude=rng.uniform(0.5, 6), severity="minor")
        for hour, site in zip(rng.uniform(START, END - 1, minor), rng.choice(list(lines), minor), strict=True)
    ]

    def estimate(hour, hz, damping):
        found = mode(hour, hz * (1 + 0.01 * np.sin(hour / 3.82) + rng.normal(0, 0.004)))
        return replace(found, damping_ratio=damping + rng.normal(0, 0.005), damping_error=0.005)

    modes = [
        estimate(hour, hz, damping)
        for hour in range(END)
        for hz, damping in ((0.25, 0.1), (0.4, np.interp(hour, [END - 90, END], [0.07, 0.035])), (0.67, 0.06))
    ]
    audit(results, 0, END, [*earlier, *small, *SEVERE, NEW, STANDING], modes=modes, shares={"T1": 1, "T2": 0.6})
    return results


def write_bad_night(results):
    """Hours 24 to 48 have something of every kind. The day before was audited with no watch for alarms."""
    flared = event(2, ("Birch",), hz=0.27, minutes=46 * 60, ongoing=True, severity="severe", severe_from=at(33))
    audit(results, 0, 24, [flared, RUNNING_ON], watched=False)
    audit(
        results,
        24,
        48,
        [event(28, amplitude=95, severity="severe", severe_from=at(28.01))],
        alarms=[alarm(28), alarm(30, HOSTILE[0], hz=0.2), LARGEST_ALARM],
        loud=[(25, loud_channel()), (26, loud_channel(peak=19.0))],
        unsound=[unsound(26, 27), unsound(27, 28), unsound(40, 41, "Cedar", "voltage and current swapped")],
    )
    return results
