"""PMUs as C37.118 names them. A factory's default name may stand on many, and then their IDCODEs tell them apart."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Station(NamedTuple):
    name: str
    number: int  # the PMU's IDCODE
    stream: int | None  # the stream's, if it carries no other PMU
    origin: object  # within one stream, a new configuration may renumber a PMU

    def is_other_than(self, namesake: Station) -> bool:
        """A PMU keeps its own IDCODE when a concentrator passes it on under another."""
        streams = {self.stream, namesake.stream} - {None}
        return self.origin != namesake.origin and (self.number != namesake.number or len(streams) > 1)


def clashing(stations: Iterable[Station]) -> frozenset[Station]:
    """Those with a name that several PMUs have."""
    by_name: dict[str, dict[tuple[object, ...], Station]] = defaultdict(dict)
    for station in stations:
        by_name[station.name].setdefault((station.number, station.stream), station)
    groups = (group.values() for group in by_name.values())
    return frozenset(
        station for group in groups if any(a.is_other_than(b) for a in group for b in group) for station in group
    )


def distinct_names(configurations: Sequence[Sequence[Station]], others: frozenset[Station]) -> dict[Station, str]:
    own = [station for stations in configurations for station in stations]
    clashes = clashing(own) | others
    shared = {station.name for station in clashes} | {""}
    for stations in configurations:
        shared |= {name for name, count in Counter(station.name for station in stations).items() if count > 1}
    streams: dict[tuple[str, int], set[int | None]] = defaultdict(set)
    for station in clashes:
        streams[station.name, station.number].add(station.stream)

    def name_of(station: Station) -> str:
        name = f"{station.name or 'PMU'} {station.number}" if station.name in shared else station.name
        needs_stream = station.stream is not None and len(streams[station.name, station.number] - {None}) > 1
        return f"{name} stream {station.stream}" if needs_stream else name

    return {station: name_of(station) for station in own}
