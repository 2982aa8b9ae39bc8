"""Configuration frames, CFG-2 and CFG-3: what each data frame holds, and where."""

from __future__ import annotations

import struct
from dataclasses import dataclass, field
from typing import Any

from fo_pipeline.readers.formats.c37118.frames import CFG_3, CRC_BYTES, HEADER_BYTES, LONGEST_FRAME

_COMPONENTS = {0: "other", 1: "", 2: "other", 4: "a", 5: "b", 6: "c"}
_LAST_FRAGMENT = 0xFFFF
_LONGEST_CFG_3 = 2**24


@dataclass(frozen=True)
class Phasor:
    name: str
    is_current: bool
    scale: float  # to volts or amperes
    shift: float = 0.0  # radians to take from the angle
    phase: str | None = None  # as a `Meaning` has it, where the frame states it


@dataclass(frozen=True)
class Pmu:
    name: str
    number: int
    format: int
    phasors: tuple[Phasor, ...]
    analogs: int
    digital_words: int
    nominal_hz: int

    @property
    def is_polar(self) -> bool:
        return bool(self.format & 1)

    @property
    def widths(self) -> tuple[int, int, int]:
        """Bytes in half a phasor, in an analog and in the frequency: 2 for an integer, 4 for a float."""
        return 2 << (self.format >> 1 & 1), 2 << (self.format >> 2 & 1), 2 << (self.format >> 3 & 1)

    @property
    def size(self) -> int:
        """Of its part of a data frame."""
        half, analog, frequency = self.widths
        return 2 + 2 * half * len(self.phasors) + 2 * frequency + analog * self.analogs + 2 * self.digital_words


@dataclass(frozen=True)
class Configuration:
    stream: int  # its IDCODE
    time_base: int
    pmus: tuple[Pmu, ...]
    is_cfg_3: bool
    changes: tuple[int, ...] = field(compare=False)  # each PMU's count of its changes

    @property
    def frame_size(self) -> int:
        return HEADER_BYTES + sum(pmu.size for pmu in self.pmus) + CRC_BYTES

    def restates(self, other: Configuration) -> bool:
        """A CFG-2 beside a CFG-3 says the same with shorter names and no phases."""
        return other.is_cfg_3 > self.is_cfg_3 and (other.changes, other.frame_size) == (self.changes, self.frame_size)


class Configurations:
    """Takes configuration frames in their order, and joins the fragments of a CFG-3."""

    def __init__(self) -> None:
        self._fragments: dict[int, list[bytes]] = {}  # by stream
        self._held = 0

    def completed_by(self, frame: bytes, kind: int, stream: int) -> Configuration | None:
        """None while fragments are awaited. Raises ValueError for one that is malformed."""
        body = frame[HEADER_BYTES:-CRC_BYTES]
        if kind != CFG_3:
            return _parsed(body, stream, is_cfg_3=False)
        index, earlier = int.from_bytes(body[:2]), self._fragments.pop(stream, [])
        self._held -= sum(map(len, earlier))
        if index > 1 and not (earlier and index in (len(earlier) + 1, _LAST_FRAGMENT)):
            raise ValueError("a fragment is missing")
        fragments = [*(earlier if index > 1 else ()), body[2:]]
        if index in (0, _LAST_FRAGMENT):
            return _parsed(b"".join(fragments), stream, is_cfg_3=True)
        if len(fragments) > _LONGEST_CFG_3 // LONGEST_FRAME or self._held > _LONGEST_CFG_3:
            raise ValueError("it has too many fragments")
        self._fragments[stream], self._held = fragments, self._held + sum(map(len, fragments))
        return None


class _Fields:
    def __init__(self, body: bytes, has_counted_names: bool) -> None:
        self._body, self._has_counted_names, self._at = body, has_counted_names, 0

    def take(self, layout: str) -> tuple[Any, ...]:
        start, self._at = self._at, self._at + struct.calcsize(f">{layout}")
        if self._at > len(self._body):
            raise ValueError("it is shorter than its counts say")
        return struct.unpack_from(f">{layout}", self._body, start)

    def name(self) -> str:
        (text,) = self.take(f"{self.take('B')[0] if self._has_counted_names else 16}s")
        return text.partition(b"\0")[0].decode(errors="replace").strip()

    @property
    def is_spent(self) -> bool:
        return self._at == len(self._body)


def _parsed(body: bytes, stream: int, *, is_cfg_3: bool) -> Configuration:
    fields = _Fields(body, is_cfg_3)
    time_base, count = fields.take("IH")
    blocks = [_pmu(fields, is_cfg_3) for _ in range(count)]
    fields.take("h")  # the rate, which the stamps show too
    pmus, changes = tuple(pmu for pmu, _ in blocks), tuple(changes for _, changes in blocks)
    result = Configuration(stream, time_base & 0xFFFFFF, pmus, is_cfg_3, changes)
    if not fields.is_spent or not result.time_base or not pmus or result.frame_size > LONGEST_FRAME:
        raise ValueError("its counts or its time base are impossible")
    return result


def _pmu(fields: _Fields, is_cfg_3: bool) -> tuple[Pmu, int]:
    name = fields.name()
    number, form, phasor_count, analogs, words = fields.take("H16x4H" if is_cfg_3 else "5H")
    names = [fields.name() for _ in range(phasor_count + analogs + 16 * words)][:phasor_count]
    phasors = []
    for label in names:
        if is_cfg_3:
            kind, scale, shift = fields.take("2xBxff")
            scale = scale or float(bool(form & 2))  # floats are often sent scaled, with no factor
            phasors.append(Phasor(label, bool(kind & 8), scale, shift, _COMPONENTS.get(kind & 7)))
        else:
            (unit,) = fields.take("I")
            phasors.append(Phasor(label, bool(unit >> 24), 1.0 if form & 2 else (unit & 0xFFFFFF) * 1e-5))
    skipped = 8 * analogs + 4 * words + 21 if is_cfg_3 else 4 * analogs + 4 * words  # units, masks, place and class
    nominal, changes = fields.take(f"{skipped}xHH")
    return Pmu(name, number, form & 15, tuple(phasors), analogs, words, 50 if nominal & 1 else 60), changes
