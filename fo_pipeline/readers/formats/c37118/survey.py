"""A pass over a capture that decodes no data: its configurations, its span, and the loose bytes at its ends."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field

from fo_pipeline.readers.formats.c37118.configuration import Configuration, Configurations
from fo_pipeline.readers.formats.c37118.frames import (
    CFG_2,
    CFG_3,
    DATA,
    LONGEST_FRAME,
    Connection,
    FrameFinder,
    frame_at,
    frame_size,
    kind_and_stream,
)

ByOrigin = dict[tuple[Connection, int], Configuration]  # and the stream's IDCODE


@dataclass
class CaptureSurvey:
    """Where a CFG-2 only restates a CFG-3, the CFG-3 is kept."""

    firsts: ByOrigin = field(default_factory=dict)
    lasts: ByOrigin = field(default_factory=dict)
    seconds: dict[int, int] = field(default_factory=dict)  # of each stream's last data frame
    heads: dict[Connection, bytes] = field(default_factory=dict)
    tails: dict[Connection, bytes] = field(default_factory=dict)


def survey_of(where: object, traffic: Iterable[tuple[Connection, Iterable[bytes]]]) -> CaptureSurvey:
    survey, finder = CaptureSurvey(), FrameFinder(where)
    for connection, chunks in traffic:
        configurations = Configurations()
        for block, starts in finder.blocks(chunks):
            survey.heads.setdefault(connection, block[: min([*starts[:1], LONGEST_FRAME])])
            if starts:
                survey.tails[connection] = block[starts[-1] + frame_size(block, starts[-1]) :][:LONGEST_FRAME]
            elif not survey.tails.get(connection) and len(block) < LONGEST_FRAME:
                survey.tails[connection] = block
            last_data = {}
            for start in starts:
                kind, number = kind_and_stream(block, start)
                if kind == DATA:
                    last_data[number] = start
                elif kind in (CFG_2, CFG_3):
                    with suppress(ValueError):
                        _note(survey, connection, configurations.completed_by(frame_at(block, start), kind, number))
            survey.seconds |= {number: second_of(frame_at(block, start)) for number, start in last_data.items()}
    return survey


def _note(survey: CaptureSurvey, connection: Connection, new: Configuration | None) -> None:
    if new:
        origin = connection, new.stream
        if survey.firsts.setdefault(origin, new).restates(new):
            survey.firsts[origin] = new
        if not new.restates(survey.lasts.setdefault(origin, new)):
            survey.lasts[origin] = new


def second_of(frame: bytes) -> int:
    return int.from_bytes(frame[6:10])


def of_sender(configurations: ByOrigin, connection: Connection, number: int) -> Configuration | None:
    """A device may send its configuration over one connection, and its data over another."""
    others = (
        one for (other, stream), one in configurations.items() if (other.sender, stream) == (connection.sender, number)
    )
    return configurations.get((connection, number)) or next(others, None)
