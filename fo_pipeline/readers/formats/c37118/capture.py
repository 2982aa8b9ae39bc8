"""Frames end to end, of one stream or several, whose configuration may change on the way."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import chain

import numpy as np

from fo_pipeline.channels.frame_clock import NO_TIME
from fo_pipeline.channels.limits import MAX_COLUMNS
from fo_pipeline.channels.notes import counted, some
from fo_pipeline.errors import InputError
from fo_pipeline.readers.files import InputFile
from fo_pipeline.readers.formats.c37118.configuration import Configuration, Configurations
from fo_pipeline.readers.formats.c37118.data import columns_of, in_leap_second, times_of, values_of
from fo_pipeline.readers.formats.c37118.frames import (
    CFG_2,
    CFG_3,
    DATA,
    TELLING_BYTES,
    Connection,
    FrameFinder,
    Traffic,
    begins_a_frame,
    frame_at,
    kind_and_stream,
)
from fo_pipeline.readers.formats.c37118.packets import traffic_in
from fo_pipeline.readers.formats.c37118.rollover import EarlierFiles
from fo_pipeline.readers.formats.c37118.survey import CaptureSurvey, of_sender, survey_of
from fo_pipeline.readers.spool import Stream
from fo_pipeline.readers.stations import Station, distinct_names
from fo_pipeline.readers.tables.rows import ReadContext

_Origin = tuple[Connection, int]  # and the stream's IDCODE


def capture_streams(context: ReadContext, items: Sequence[InputFile]) -> list[Stream]:
    with traffic_in(items, context.notes) as traffic:
        return Capture(context, traffic, earlier=EarlierFiles(items[-1], context.notes)).streams()


def first_stations(item: InputFile, origin: object) -> set[Station]:
    """Those in the configuration frames that a file begins with."""
    with suppress(InputError):
        if b"\0" in (head := item.head(TELLING_BYTES)):
            firsts = survey_of(item, [(Connection(), [head])]).firsts
            return {station for configuration in firsts.values() for station in _stations(configuration, origin)}
    return set()


def holds_only_configuration(item: InputFile) -> bool:
    head = item.head(TELLING_BYTES)
    return len(head) < TELLING_BYTES and not survey_of(item, [(Connection(), [head])]).seconds


def _stations(configuration: Configuration, origin: object) -> list[Station]:
    alone = configuration.stream if len(configuration.pmus) == 1 else None
    return [Station(pmu.name, pmu.number, alone, (origin, configuration.stream)) for pmu in configuration.pmus]


class Capture:
    """Streams that have sent no configuration yet take `fallback`, or that of the `earlier` files, or their first."""

    def __init__(
        self,
        context: ReadContext,
        traffic: Traffic,
        *,
        fallback: Configuration | None = None,
        earlier: EarlierFiles | None = None,
    ) -> None:
        self._context, self._traffic, self._fallback, self._earlier = context, traffic, fallback, earlier
        self._streams: dict[tuple[Configuration, bytes], Stream] = {}  # and the sender
        self._current: dict[_Origin, Configuration | None] = {}
        self._faults: Counter[str] = Counter()
        self._columns = 0

    def streams(self) -> list[Stream]:
        """The rows under each configuration, with their times in UTC."""
        finder = FrameFinder(self._context.where)
        for connection, chunks in self._traffic():
            configurations = Configurations()
            for block, starts in finder.blocks(self._from_a_whole_frame(connection, iter(chunks))):
                waiting: dict[int, list[int]] = defaultdict(list)  # data frames, by stream
                for start in starts:
                    kind, number = kind_and_stream(block, start)
                    if kind == DATA:
                        waiting[number].append(start)
                    elif kind in (CFG_2, CFG_3):
                        origin = connection, number
                        new = self._next_configuration(configurations, origin, frame_at(block, start), kind)
                        if new and new != self._current.get(origin):
                            self._decode(origin, block, waiting.pop(number, []))
                            self._current[origin] = new
                for number, frames in waiting.items():
                    self._decode((connection, number), block, frames)
        self._report(finder.skipped and finder.skipped - self._left_to_the_next_file())
        self._name_the_pmus()
        return [stream.finish() for stream in self._streams.values()]

    def _from_a_whole_frame(self, connection: Connection, chunks: Iterator[bytes]) -> Iterable[bytes]:
        """A recorder may roll over to a new file in the middle of a frame."""
        first = next(chunks, b"")
        tail = self._earlier.tail(connection) if self._earlier and not begins_a_frame(first) else b""
        return chain([tail, first], chunks)

    def _left_to_the_next_file(self) -> int:
        """The bytes of frames that it completes."""
        tails = [tail for tail in self._survey.tails.values() if begins_a_frame(tail)] if self._earlier else []
        return sum(map(len, tails)) if tails and self._earlier and self._earlier.has_successor else 0

    def _next_configuration(
        self, configurations: Configurations, origin: _Origin, frame: bytes, kind: int
    ) -> Configuration | None:
        """What a frame puts in force, if anything."""
        try:
            new = configurations.completed_by(frame, kind, origin[1])
        except ValueError as error:
            self._faults[f"of configuration set aside, as {error}"] += 1
            return None
        old = self._current.get(origin) or self._fallback or of_sender(self._survey.firsts, *origin)
        return old if new and old and new.restates(old) else new

    @cached_property
    def _survey(self) -> CaptureSurvey:
        return survey_of(self._context.where, self._traffic())

    def _first_configuration(self, origin: _Origin, frame: bytes) -> Configuration | None:
        """A capture often begins in mid-stream, and the configuration is asked for later or stands in another file."""
        if self._fallback:
            return self._fallback
        own = of_sender(self._survey.firsts, *origin)
        earlier = self._earlier.configuration(*origin, frame, has_its_own=bool(own)) if self._earlier else None
        return earlier if earlier and not (own and earlier.restates(own)) else own

    def _decode(self, origin: _Origin, block: bytes, starts: list[int]) -> None:
        if not starts:
            return
        if origin not in self._current:
            self._current[origin] = self._first_configuration(origin, frame_at(block, starts[0]))
        if (configuration := self._current[origin]) is None:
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
        leaping = timed & in_leap_second(frames, times)
        self._faults["in a leap second set aside, as the time axis has no room for one"] += int(leaping.sum())
        if (kept := timed & ~leaping).any():
            self._stream_of(configuration, origin[0].sender).add(times[kept], values_of(frames[kept], configuration))

    def _stream_of(self, configuration: Configuration, sender: bytes) -> Stream:
        if (stream := self._streams.get((configuration, sender))) is None:
            columns = columns_of(configuration, [pmu.name for pmu in configuration.pmus])
            stream = self._streams[configuration, sender] = Stream(self._context.spool, columns)
            self._columns += len(columns)
            if self._columns > MAX_COLUMNS:
                cause = f"its configurations have more than the limit of {MAX_COLUMNS:,} channels"
                raise InputError(self._context.where, cause, "Split it.")
        return stream

    def _name_the_pmus(self) -> None:
        """Once all are known, as two may share a name."""
        groups = [_stations(*key) for key in self._streams]
        names = distinct_names(groups, self._context.namesakes)
        for ((configuration, _), stream), group in zip(self._streams.items(), groups, strict=True):
            stream.columns = columns_of(configuration, [names[station] for station in group])
        if shared := sorted({station.name for station, name in names.items() if station.name not in ("", name)}):
            self._context.notes.warn(f"several PMUs are called {some(shared)}, so each has its IDCODE added")

    def _report(self, skipped: int) -> None:
        notes = self._context.notes
        faults = [f"{counted(count, 'frame')} {fault}" for fault, count in self._faults.items() if count]
        faults += [f"{counted(skipped, 'byte')} skipped, being in no frame with a good checksum"] if skipped else []
        if not self._streams:
            remedy = "Put the files that came before it in its folder, or capture it again with a CFG-2 or CFG-3 frame."
            raise InputError(self._context.where, "; ".join(["it has no data frame that can be read", *faults]), remedy)
        for fault in faults:
            notes.warn(fault)
        if len(self._streams) > 1:
            notes.fact(f"it holds {len(self._streams)} configurations; channels of one name are joined")
        if any(pmu.analogs or pmu.digital_words for configuration, _ in self._streams for pmu in configuration.pmus):
            notes.fact("its analog and digital channels are not read")
