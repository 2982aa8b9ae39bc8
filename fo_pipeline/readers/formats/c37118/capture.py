"""Frames end to end, of one stream or several, whose configuration may change on the way."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import IO

import numpy as np

from fo_pipeline.channels.frame_clock import NO_TIME
from fo_pipeline.channels.limits import MAX_COLUMNS
from fo_pipeline.channels.notes import counted
from fo_pipeline.errors import InputError
from fo_pipeline.readers.files import InputFile
from fo_pipeline.readers.formats.c37118.configuration import Configuration, Configurations
from fo_pipeline.readers.formats.c37118.data import columns_of, times_of, values_of
from fo_pipeline.readers.formats.c37118.frames import (
    CFG_2,
    CFG_3,
    DATA,
    FrameFinder,
    frame_size,
    kind_and_stream,
)
from fo_pipeline.readers.spool import Stream
from fo_pipeline.readers.tables.rows import ReadContext


def capture_streams(context: ReadContext, items: Sequence[InputFile]) -> list[Stream]:
    def files() -> Iterator[IO[bytes]]:
        for item in items:
            with item.open() as file:
                yield file

    return Capture(context, files).streams()


class Capture:
    """`files` opens the bytes anew each time. `fallback` serves streams that send no configuration of their own."""

    def __init__(
        self, context: ReadContext, files: Callable[[], Iterator[IO[bytes]]], fallback: Configuration | None = None
    ) -> None:
        self._context, self._files, self._fallback = context, files, fallback
        self._streams: dict[Configuration, Stream] = {}
        self._current: dict[int, Configuration | None] = {}  # by the stream's number
        self._firsts: dict[int, Configuration] | None = None
        self._faults: Counter[str] = Counter()
        self._columns = 0

    def streams(self) -> list[Stream]:
        """The rows under each configuration, with their times in UTC."""
        finder, configurations = FrameFinder(self._context.where), Configurations()
        for file in self._files():
            for block, starts in finder.blocks(file):
                waiting: dict[int, list[int]] = defaultdict(list)  # data frames, by stream
                for start in starts:
                    kind, number = kind_and_stream(block, start)
                    if kind == DATA:
                        waiting[number].append(start)
                    elif kind in (CFG_2, CFG_3):
                        new = self._next_configuration(configurations, block, start)
                        if number not in self._current or new != self._current[number]:
                            self._decode(number, block, waiting.pop(number, []))
                            self._current[number] = new
                for number, frames in waiting.items():
                    self._decode(number, block, frames)
        self._report(finder.skipped)
        return [stream.finish() for stream in self._streams.values()]

    def _next_configuration(self, configurations: Configurations, block: bytes, start: int) -> Configuration | None:
        """What is in force for a frame's stream after it."""
        kind, number = kind_and_stream(block, start)
        old = self._current[number] if number in self._current else self._first_configuration(number)
        try:
            new = configurations.completed_by(block[start : start + frame_size(block, start)], kind, number)
        except ValueError as error:
            self._faults[f"of configuration set aside, as {error}"] += 1
            return old
        return old if new is None or (old and _restates(new, old)) else new

    def _first_configuration(self, number: int) -> Configuration | None:
        """A capture often begins in mid-stream, and the configuration is asked for later."""
        if self._fallback:
            return self._fallback
        if self._firsts is None:
            self._firsts = _first_configurations(self._context.where, self._files())
        return self._firsts.get(number)

    def _decode(self, number: int, block: bytes, starts: list[int]) -> None:
        if not starts:
            return
        configuration = self._current.get(number) or self._first_configuration(number)
        if configuration is None:
            self._faults["set aside, as no configuration frame describes them"] += len(starts)
            return
        content, offsets, size = np.frombuffer(block, np.uint8), np.array(starts), configuration.frame_size
        offsets = offsets[content[offsets + 2].astype(int) * 256 + content[offsets + 3] == size]
        self._faults["set aside, as their size is not the configuration's"] += len(starts) - len(offsets)
        if not len(offsets):
            return
        frames = np.lib.stride_tricks.sliding_window_view(content, size)[offsets]
        times = times_of(frames, configuration)
        timed = times != NO_TIME
        self._faults["set aside, as their fraction of a second is beyond the time base"] += int((~timed).sum())
        if timed.any():
            self._stream_of(configuration).add(times[timed], values_of(frames[timed], configuration))

    def _stream_of(self, configuration: Configuration) -> Stream:
        if (stream := self._streams.get(configuration)) is None:
            stream = self._streams[configuration] = Stream(self._context.spool, columns_of(configuration))
            self._columns += len(stream.columns)
            if self._columns > MAX_COLUMNS:
                cause = f"its configurations have more than the limit of {MAX_COLUMNS:,} channels"
                raise InputError(self._context.where, cause, "Split it.")
        return stream

    def _report(self, skipped: int) -> None:
        notes = self._context.notes
        faults = [f"{counted(count, 'frame')} {fault}" for fault, count in self._faults.items() if count]
        faults += [f"{counted(skipped, 'byte')} skipped, being in no frame with a good checksum"] if skipped else []
        if not self._streams:
            remedy = "Capture it again, with a CFG-2 or CFG-3 frame and the data frames that follow."
            raise InputError(self._context.where, "; ".join(["it has no data frame that can be read", *faults]), remedy)
        for fault in faults:
            notes.warn(fault)
        if len(self._streams) > 1:
            notes.fact(f"it holds {len(self._streams)} configurations; channels of one name are joined")
        if any(pmu.analogs or pmu.digital_words for configuration in self._streams for pmu in configuration.pmus):
            notes.fact("its analog and digital channels are not read")


def _restates(new: Configuration, old: Configuration) -> bool:
    """A CFG-2 beside a CFG-3 says the same with shorter names and no phases."""
    return old.is_cfg_3 > new.is_cfg_3 and (old.changes, old.frame_size) == (new.changes, new.frame_size)


def _first_configurations(where: object, files: Iterator[IO[bytes]]) -> dict[int, Configuration]:
    """By stream, the first configuration, or the CFG-3 that says the same."""
    firsts: dict[int, Configuration] = {}
    finder, configurations = FrameFinder(where), Configurations()
    for block, starts in (found for file in files for found in finder.blocks(file)):
        for start in starts:
            kind, number = kind_and_stream(block, start)
            if kind not in (CFG_2, CFG_3):
                continue
            try:
                new = configurations.completed_by(block[start : start + frame_size(block, start)], kind, number)
            except ValueError:
                continue
            if new and (number not in firsts or _restates(firsts[number], new)):
                firsts[number] = new
    return firsts
