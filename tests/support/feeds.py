"""A feed of one PMU whose phasors are merely numbered, so that only their values tell phases, buses and lines."""

import numpy as np

from tests.support.exports import sample, stamps, table, write_rows

THIRDS = (0, -120, 120)


def numbered_minute(folder, minute, *, dead=(), shift=None, lines=2, pmu="ACME_ELM"):
    """Phasors 1 to 4 are the phases and the positive sequence of the bus, and each further four those of a line.

    `dead` are lines that carry nothing; -1 is the bus. `shift` turns phasors, by their numbers.
    Returns the file and the bus's values.
    """
    bus = sample([pmu], start=f"2026-03-17T06:{minute:02}:00", seed=minute)
    vm, va, im, ia, hertz = (bus[name].values[0].astype(float) for name in ("vm", "va", "im", "ia", "freq"))
    circuits = [("V", vm * 1000, va), *(("I", im * (line + 1), ia + 20 * line) for line in range(lines))]
    columns = {f"{pmu}:F": hertz}
    for place, (kind, size, angle) in enumerate(circuits):
        is_live = place - 1 not in dead
        for number, third in enumerate((*THIRDS, 0), 4 * place + 1):
            degrees = (angle + third + (shift or {}).get(number, 0) + 180) % 360 - 180
            columns[f"{pmu}-PM{number}:{kind}"] = size * is_live * (1.01, 0.995, 0.995, 1)[(number - 1) % 4]
            columns[f"{pmu}-PA{number}:{kind}H"] = degrees * is_live
    path = folder / f"feed_20260317_06{minute:02}00.csv"
    return write_rows(path, table(stamps(bus), {name: np.round(values, 6) for name, values in columns.items()})), bus
