"""A made-up month: thousands of minor events, a standing line, and the few things that need attention."""

from dataclasses import replace

import numpy as np

from fo_pipeline.events import WiringFault
from tests.support.results import audit, event, mode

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
