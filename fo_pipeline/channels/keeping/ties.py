"""Whether an export's values still bear out what they showed when its layout was decided."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fo_pipeline.channels.columns import Column
from fo_pipeline.channels.layout.phasors import mean_direction
from fo_pipeline.channels.layout.readings import Reading
from fo_pipeline.channels.layout.samples import TURNS, Samples
from fo_pipeline.channels.slots import Slot


def broken_ties(readings: dict[Column, Reading], slots: Sequence[Slot], units: dict[str, str]) -> list[str]:
    """The keys of the columns that no longer stand to another as they did. A dead circuit says nothing either way."""
    by_key = {column.key: column for column in readings}
    ties = [(column, one.tie) for column, one in readings.items() if one.tie and one.tie.other in by_key]
    columns = list(dict.fromkeys(one for column, tie in ties for one in (column, by_key[tie.other])))
    samples, numbers = Samples(columns, slots, is_brief=True), {column.key: n for n, column in enumerate(columns)}
    broken = []
    for column, tie in ties:
        own, other = numbers[column.key], numbers[tie.other]
        if not (pair := samples.together(own, other)):
            continue
        values, others = pair
        if tie.degrees is None:
            is_steady = 0 < 100 * samples.noise(own) < samples.level(own)
            broken += [column.key] * bool(is_steady and samples.level(own) > tie.tolerance * samples.level(other))
        elif turn := TURNS.get(units.get(tie.other, "")):
            apart = np.where(values * others == 0, np.nan, values - others) / turn - tie.degrees / 360
            direction = mean_direction(np.exp(2j * np.pi * apart))
            broken += [column.key] * bool(direction and abs(np.angle(direction, deg=True)) > tie.tolerance)
    return broken
