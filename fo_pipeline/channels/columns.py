"""What a file says about one of its columns."""

from __future__ import annotations

from dataclasses import dataclass

from fo_pipeline.channels.feed import Terminal


@dataclass(frozen=True)
class Meaning:
    """`variable` is a recording's, a PhasorPoint flag, or no more than `magnitude`, `angle` or `rectangular`."""

    variable: str
    owner: str = ""  # the phasor's name, or the PMU's
    device: str | None = None  # the PMU, where the layout marks it off from the phasor
    # Empty for the positive sequence; a, b or c; ab, bc or ca; `other` for the negative and zero sequences; and 0 or 2
    # for a digit that may mark those, or may number the phasor.
    phase: str = ""
    unit: str = ""


IGNORED = Meaning("ignored")  # known, and of no use here


@dataclass(frozen=True, kw_only=True)
class Column:
    name: str
    scope: str = ""  # the sheet, file or PMU among several that have a column of this name
    meaning: Meaning | None = None  # where the layout states it; otherwise the name is read
    unit: str = ""
    usual_unit: str = ""  # the layout's, if neither the file nor the values tell
    terminals: tuple[Terminal, ...] = ()  # where the layout states them
    nominal_hz: float | None = None
    description: str = ""  # where the file has a row of them
    repeat: int = 1  # 2 for the second column of this name, and so on

    @property
    def key(self) -> str:
        """Its name in a mapping file."""
        name = self.name if self.repeat == 1 else f"{self.name} #{self.repeat}"
        return f"{self.scope}/{name}" if self.scope else name
