"""The channels of a PSS/E simulation, whose names state the variable, the bus and the unit."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence

from fo_pipeline.channels.columns import Column
from fo_pipeline.channels.feed import Terminal
from fo_pipeline.channels.layout.readings import BESIDE_BRANCHES, NOT_NEEDED, ROTOR, Reading
from fo_pipeline.recording import PER_UNIT

_BUS = r"\s*(?P<{}>\d+)\s*(?:\[[^\]]*\])?"
_CHANNEL = re.compile(
    r"(?:\d+\s*[-:]\s*)?(?P<code>VOLT|ANGL|FREQ|POWR|VARS|ETRM|SPD|EFD|PMEC|PLOD|QLOD|MVA)"
    + _BUS.format("bus")
    + rf"(?:\s*TO{_BUS.format('far')}\s*CKT\s*'?(?P<circuit>\w+)\s*'?|(?<=\])\s*'?(?P<machine>\w{{1,2}})\s*'?)?"
)
_OF_A_BUS = {"VOLT": ("vm", PER_UNIT), "ANGL": ("va", "degree"), "FREQ": ("freq", PER_UNIT)}
_POWERS = {"POWR": ("p", "MW"), "VARS": ("q", "Mvar")}


def psse_readings(columns: Sequence[Column]) -> dict[Column, Reading]:
    """Sites are bus numbers. A branch is a terminal at its first bus, and a machine one at its own."""
    found = {column: match for column in columns if (match := _CHANNEL.fullmatch(column.name.strip()))}
    if not any("[" in match[0] or match["far"] for match in found.values()):  # `VOLT 1` alone may be anyone's name
        return {}
    has_branches = any(match["far"] and match["code"] in _POWERS for match in found.values())
    with_voltage = {match["bus"] for match in found.values() if match["code"] == "VOLT"}
    readings: dict[Column, Reading] = {}
    at_bus: dict[str, dict[Terminal, None]] = defaultdict(dict)
    for column, match in found.items():
        if match["code"] in _POWERS:
            (variable, unit), bus, far = _POWERS[match["code"]], match["bus"], match["far"]
            if has_branches and not far:
                readings[column] = Reading(variable, unit=PER_UNIT, reason=BESIDE_BRANCHES)
                continue
            terminal = Terminal(
                f"{bus}-{far}-{match['circuit']}" if far else f"{bus}:G{match['machine'] or 1}", bus, far or ""
            )
            at_bus[bus][terminal] = None
            readings[column] = Reading(variable, (terminal,), unit if far else PER_UNIT)
    for column, match in found.items():
        code, bus = match["code"], match["bus"]
        if code == "ETRM" and bus not in with_voltage:
            code = "VOLT"
            with_voltage.add(bus)
        elif match["machine"] and code not in _POWERS:
            readings[column] = Reading(reason=ROTOR)
            continue
        if code in _OF_A_BUS:
            variable, unit = _OF_A_BUS[code]
            readings[column] = Reading(variable, tuple(at_bus.get(bus) or [Terminal(bus, bus)]), unit)
        readings.setdefault(column, Reading(reason=NOT_NEEDED))
    return readings
