"""What a capture takes from the files before it, when a recorder rolls over without sending the configuration again."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from fo_pipeline.channels.notes import Notes
from fo_pipeline.errors import InputError
from fo_pipeline.readers.files import InputFile, Neighbours
from fo_pipeline.readers.formats.c37118.configuration import Configuration
from fo_pipeline.readers.formats.c37118.frames import TELLING_BYTES, Connection
from fo_pipeline.readers.formats.c37118.packets import traffic_in
from fo_pipeline.readers.formats.c37118.survey import CaptureSurvey, of_sender, second_of, survey_of

_SEARCHED = 30  # files back, before the series' first is tried: an inbox may hold years of them
_LONGEST_PAUSE_S = 3600  # a file or two may be lost; after a longer pause the stream may be another device's
_SEAMLESS_S = 2
_CONFIGURATION_FILES = 50


@dataclass(frozen=True)
class _Inherited:
    configuration: Configuration
    source: str
    is_certain: bool = True  # all files since its source were searched


@dataclass
class _Searched:
    survey: CaptureSurvey
    inherited: dict[tuple[bytes, int], _Inherited] = field(default_factory=dict)  # in force at its end, by sender


class EarlierFiles:
    """Those in the same folder whose names differ only in their numbers, and have lower ones."""

    def __init__(self, item: InputFile, notes: Notes) -> None:
        self._item, self._notes = item, notes

    def tail(self, connection: Connection) -> bytes:
        """The bytes after the last whole frame of the file before. A checksum will tell if they belong here."""
        return _searched(self._series[-1]).survey.tails.get(connection, b"") if self._series else b""

    @property
    def has_successor(self) -> bool:
        name = self._item.path.name
        series = _series_in(self._item.neighbours).get(_letters(name), [])
        return bool(series) and _numbers(series[-1].path.name) > _numbers(name)

    def configuration(
        self, connection: Connection, number: int, frame: bytes, *, has_its_own: bool
    ) -> Configuration | None:
        """That which is in force for the file's first data frame, if the stream goes on from the file before."""
        found = None
        if self._goes_on(number, second_of(frame), _SEAMLESS_S if has_its_own else _LONGEST_PAUSE_S):
            found = self._search(connection, number, len(frame), 1 if has_its_own else len(self._series))
        if found:
            _searched(self._series[-1]).inherited[connection.sender, number] = found
        elif not has_its_own:
            found = self._kept_apart(number, len(frame))
        if not found or found.configuration.frame_size != len(frame):
            return None
        if found.is_certain:
            self._notes.fact(f"it goes on under the configuration in {found.source!r}")
        else:
            self._notes.warn(
                f"it is read under the configuration in {found.source!r}; not all files since were searched"
            )
        return found.configuration

    @cached_property
    def _series(self) -> list[InputFile]:
        name = self._item.path.name
        series = _series_in(self._item.neighbours).get(_letters(name), [])
        return series[: bisect_left(series, _numbers(name), key=lambda item: _numbers(item.path.name))]

    def _goes_on(self, number: int, second: int, longest_pause_s: int) -> bool:
        """Captures that were made side by side are named alike too, but their times overlap."""
        for item in reversed(self._series[-_SEARCHED:]):
            if (last := _searched(item).survey.seconds.get(number)) is not None:
                return -1 <= second - last <= longest_pause_s
        return bool(self._series)

    def _search(self, connection: Connection, number: int, size: int, most: int) -> _Inherited | None:
        head = b""
        for count, item in enumerate(reversed(self._series[-most:])):
            if count == _SEARCHED:
                first = of_sender(_searched(self._series[0]).survey.lasts, connection, number)
                if first and first.frame_size == size:
                    return _Inherited(first, self._series[0].path.name, is_certain=item is self._series[0])
            searched = _searched(item)
            seam = survey_of(item, [(connection, [searched.survey.tails.get(connection, b"") + head])])
            if found := of_sender(seam.lasts, connection, number) or of_sender(
                searched.survey.lasts, connection, number
            ):
                return _Inherited(found, item.path.name)
            if inherited := searched.inherited.get((connection.sender, number)):
                return inherited
            head = searched.survey.heads.get(connection, b"")
        return None

    def _kept_apart(self, number: int, size: int) -> _Inherited | None:
        """A recorder may write the configuration once, in a file of its own. It serves if no other would fit."""
        fitting = {
            configuration: item.path.name
            for item in _configuration_files(self._item.neighbours)
            for configuration in _searched(item).survey.lasts.values()
            if (configuration.stream, configuration.frame_size) == (number, size) and not _searched(item).survey.seconds
        }
        return _Inherited(*fitting.popitem()) if len(fitting) == 1 else None


def _letters(name: str) -> str:
    return re.sub(r"[\d\W_]+|(gz|bz2|xz)$", "", name.lower())


def _numbers(name: str) -> list[int]:
    return list(map(int, re.findall(r"\d+", re.sub(r"\.(c37(118)?|bz2)\b", "", name.lower()))))


@lru_cache(4)
def _series_in(folder: Neighbours) -> dict[str, list[InputFile]]:
    series = defaultdict(list)
    with suppress(OSError, InputError):  # a file may be readable in a folder that cannot be listed
        for item in sorted(folder.files(), key=lambda item: _numbers(item.path.name)):
            series[_letters(item.path.name)].append(item)
    return dict(series)


def _configuration_files(folder: Neighbours) -> list[InputFile]:
    named = (series for letters, series in _series_in(folder).items() if re.search("cfg|conf", letters))
    items = [item for series in named for item in series if item.size < TELLING_BYTES]
    return items if len(items) <= _CONFIGURATION_FILES else []


@lru_cache(256)
def _searched(item: InputFile) -> _Searched:
    with suppress(InputError), traffic_in([item], Notes()) as traffic:
        return _Searched(survey_of(item, traffic()))
    return _Searched(CaptureSurvey())
