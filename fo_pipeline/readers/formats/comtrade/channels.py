"""What a COMTRADE configuration says of its channels."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import comtrade

from fo_pipeline.channels.columns import IGNORED, Column, Meaning
from fo_pipeline.channels.names import Siblings, meaning_of
from fo_pipeline.channels.notes import Notes, counted
from fo_pipeline.recording import unit_named

WORD = 16  # digitals in a status word
_PHASES = {"p": "", "+": "", "1": "", "": "", "a": "a", "r": "a", "b": "b", "s": "b", "c": "c", "t": "c"}


def part_of(channel: comtrade.AnalogChannel) -> str:
    """m or a for a polar phasor, r or i for a rectangular one."""
    return channel.ph[1].lower() if len(channel.ph) == 2 and channel.ph[1].lower() in "mari" else ""


def analog_columns(cfg: comtrade.Cfg) -> list[Column]:
    siblings, columns = Siblings.of([channel.name for channel in cfg.analog_channels]), []
    kind = ""
    for channel in cfg.analog_channels:
        device, _, label = (text.strip() for text in channel.name.rpartition(":"))
        part, code, unit = part_of(channel), channel.ph.lower(), channel.uu
        read = meaning_of(label, siblings)
        if part in ("m", "r"):  # the angle, which follows, is of the same kind
            kind = (
                "v" if unit_named("vm", unit) in ("V", "kV") else "i" if unit_named("im", unit) in ("A", "kA") else ""
            )
            kind = kind or (read.variable[0] if read and read.variable in ("vm", "va", "im", "ia") else "")
            owner = read.owner if read and read.variable in ("vm", "im", "magnitude") else label
        meaning = IGNORED if code == "df" else Meaning("freq", "", device) if code == "f" else None
        if part and kind:
            meaning = Meaning(kind + ("m" if part in "mr" else "a"), owner, device, _PHASES.get(code[0], "other"))
        name = f"{channel.name} {channel.ph}" if part else channel.name
        column = Column(name=name, meaning=meaning, unit="rad" if part == "i" else unit, usual_unit="rad")
        columns.append(replace(column, nominal_hz=cfg.frequency if cfg.frequency in (50, 60) else None))
    return columns


def status_words(cfg: comtrade.Cfg, columns: list[Column], notes: Notes) -> dict[int, Column]:
    """By its first digital, each PMU's status word. Digitals are breaker contacts unless they are marked as one."""
    devices = list(dict.fromkeys(c.meaning.device for c in columns if c.meaning and c.meaning.device is not None))
    groups = {first: cfg.status_channels[first : first + WORD] for first in range(0, cfg.status_count - WORD + 1, WORD)}
    firsts = [first for first, bits in groups.items() if _is_status(bits, devices)]
    if not firsts and len(groups) > len(devices) and _is_time_quality(groups[0]):  # the schema's order
        firsts = [first for first in list(groups)[1 : 1 + len(devices)] if _are_one_word(groups[first])]
    words = {}
    for place, first in enumerate(firsts):
        named = groups[first][0].name.rpartition(":")[0].strip()
        if named in devices or len(firsts) == len(devices):
            device = named if named in devices else devices[place]
            words[first] = Column(name=f"{device}:status".lstrip(":"), meaning=Meaning("stat", "", device))
    if groups and not words:
        notes.warn(f"its {counted(cfg.status_count, 'digital')} are not marked as PMU status bits, and are not read")
    return words


def _is_status(bits: Sequence[comtrade.StatusChannel], devices: Sequence[str]) -> bool:
    """By the schema's phase fields, by the names of the top bits, or by being called a PMU's status."""
    if [bit.ph.upper() for bit in bits] == [f"S{place:X}" for place in range(WORD)]:
        return True
    if re.search("(?i)va?li?d", bits[15].name) and re.search("(?i)sync", bits[13].name):
        return True
    stems = {re.sub(r"(?i)stat(us)?[\W_]*(b|bit)?[\W_]*\d+$", "", bit.name) for bit in bits}
    return len(stems) == 1 and stems.pop().strip(" _:") in ("", "PMU", *devices) and bits[0].name != bits[1].name


def _is_time_quality(bits: Sequence[comtrade.StatusChannel]) -> bool:
    return bits[0].ph.upper() == "T0" or bool(re.search(r"(?i)(?<![a-z])(tq|time.?q)", bits[0].name))


def _are_one_word(bits: Sequence[comtrade.StatusChannel]) -> bool:
    """The bits of a word differ in how their names end, and the contacts of several breakers before that."""
    return len({re.sub(r"[^\W_]*$", "", bit.name) for bit in bits}) == 1
