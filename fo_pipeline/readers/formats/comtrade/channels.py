"""What a COMTRADE configuration says of its channels."""

from __future__ import annotations

import re
from collections import Counter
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
    kind, owner, device = "", "", ""
    repeats = Counter((channel.name, channel.ph) for channel in cfg.analog_channels)
    for channel, (pmu, label) in zip(cfg.analog_channels, _pmus_and_labels(cfg.analog_channels, siblings), strict=True):
        part, code, unit = part_of(channel), channel.ph.lower(), channel.uu
        circuit = channel.ccbm.strip()
        if pmu in channel.name and repeats[channel.name, channel.ph] == 1:
            circuit = ""  # its name tells it from the others
        if part in ("m", "r"):  # the angle, which follows, is of the same phasor
            read = meaning_of(label, siblings)
            kind = (
                "v" if unit_named("vm", unit) in ("V", "kV") else "i" if unit_named("im", unit) in ("A", "kA") else ""
            )
            kind = kind or (read.variable[0] if read and read.variable in ("vm", "va", "im", "ia") else "")
            owner, device = read.owner if read and read.variable in ("vm", "im", "magnitude") else label, pmu
            owner = owner if circuit in ("", pmu) else f"{circuit}:{owner}".rstrip(":")
        meaning = IGNORED if code == "df" else Meaning("freq", "", pmu) if code == "f" else None
        if part and kind:
            meaning = Meaning(kind + ("m" if part in "mr" else "a"), owner, device, _PHASES.get(code[0], "other"))
        name = " ".join(filter(None, (circuit, channel.name, part and channel.ph)))
        column = Column(name=name, meaning=meaning, unit="rad" if part == "i" else unit, usual_unit="rad")
        columns.append(replace(column, nominal_hz=cfg.frequency if cfg.frequency in (50, 60) else None))
    return columns


def _pmus_and_labels(channels: Sequence[comtrade.AnalogChannel], siblings: Siblings) -> list[tuple[str, str]]:
    """A PMU has one frequency. The schema writes `PMU:label`; otherwise the circuit field or the names may give it."""
    frequencies = [channel for channel in channels if channel.ph.lower() == "f"]
    split = [(pmu.strip(), label.strip()) for pmu, _, label in (channel.name.rpartition(":") for channel in channels)]
    pmus = [pmu for (pmu, _), channel in zip(split, channels, strict=True) if channel in frequencies]
    phasors = [place for place, channel in enumerate(channels) if part_of(channel)]
    if len(set(pmus)) == len(pmus) and all(split[place][0] in pmus for place in phasors):
        is_by_schema = True
    else:  # with no frequency to go by, the label must be more than the word for a half of the phasor
        is_by_schema = not pmus and all(split[place][1] == split[place + 1][1] for place in phasors[:-1:2])
    if is_by_schema:
        return split
    circuits = {channel.ccbm.strip() for channel in frequencies or channels}
    if (
        all(circuits)
        and len(circuits) >= len(frequencies)
        and all(channels[n].ccbm.strip() in circuits for n in phasors)
    ):
        return [(channel.ccbm.strip(), _less(channel.name, channel.ccbm.strip(), siblings)) for channel in channels]
    owners = [_owner(channel.name, siblings) for channel in channels]
    heads = sorted((pmu or owners[channels.index(one)] for pmu, one in zip(pmus, frequencies, strict=True)), key=len)
    found = [
        next((head for head in reversed(heads) if one.name.startswith(head)), own)
        for one, own in zip(channels, owners, strict=True)
    ]
    return [(pmu, _less(channel.name, pmu, siblings)) for pmu, channel in zip(found, channels, strict=True)]


def _owner(name: str, siblings: Siblings) -> str:
    return (read.device or read.owner) if (read := meaning_of(name, siblings)) else name.rpartition(":")[0] or name


def _less(name: str, pmu: str, siblings: Siblings) -> str:
    """What follows the PMU in a name. A historian's tag stays whole, as only so can it be read."""
    return (
        name
        if not pmu or ((read := meaning_of(name, siblings)) and read.device)
        else name.split(pmu, 1)[-1].strip(" _-:.") or name
    )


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
