"""Layouts that were decided before, so that a minute with a dead circuit or a split bus renames nothing."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

from fo_pipeline.channels.columns import Column
from fo_pipeline.channels.feed import Terminal
from fo_pipeline.channels.layout.readings import Reading
from fo_pipeline.channels.layout.texts import folded_words

_FLOWS = ("im", "ia", "p", "q")
_OWN = ("vm", "va", *_FLOWS)  # any PMU may have a column `Frequency` or `Status`


@dataclass
class FeedLayout:
    """Of the exports that have the same columns. It is as they read with no mapping."""

    readings: dict[str, Reading]  # by the column's key
    pmu: str | None = None  # if its terminals are named after the file: that name
    units: dict[str, str] = field(default_factory=dict)  # that values proved
    replaced: list[str] = field(default_factory=list)  # inherited terminals that its columns gave under other names

    def is_of(self, keys: dict[str, str], unnamed: str) -> bool:
        """Whether an export has most of its phasors, or it has most of the export's. `keys` gives the descriptions."""
        if self.pmu not in (None, unnamed):
            return False
        own = {key for key, reading in self.readings.items() if reading.variable in _OWN} or set(self.readings)
        alike = [key for key, text in keys.items() if key in self.readings and self.readings[key].description == text]
        shared, new = len(own.intersection(alike)), len(keys) - len(alike)
        return 2 * shared > min(len(own), shared + new)

    def with_phasors(self) -> set[Terminal]:
        """Its terminals, less those that only hold a frequency until their PMU's phasors are placed."""
        return {one for reading in self.readings.values() if reading.variable in _OWN for one in reading.terminals}

    def extended(self, fresh: dict[str, Reading]) -> dict[str, Reading]:
        """Its readings, and those of new columns from a fresh decision, in which old terminals keep their names."""
        both = [(fresh[key], kept) for key, kept in self.readings.items() if key in fresh and kept.terminals]
        sites = {new.terminals[0].site: kept.terminals[0].site for new, kept in both if new.terminals}
        with_flow = {one.name for reading in fresh.values() if reading.variable in _FLOWS for one in reading.terminals}
        names = {
            new.terminals[0].name: kept.terminals
            for new, kept in both
            if new.terminals
            and (new.variable in _FLOWS or (new.variable in _OWN and new.terminals[0].name not in with_flow))
        }
        readings, known = dict(self.readings), self.with_phasors()
        for key, reading in fresh.items():
            renamed = (
                names.get(one.name) or [replace(one, site=sites.get(one.site, one.site))] for one in reading.terminals
            )
            terminals = tuple(dict.fromkeys(one for some in renamed for one in some))
            if (kept := readings.get(key)) is None:
                readings[key] = replace(reading, terminals=terminals)
            elif kept.terminals and kept.variable not in _FLOWS:  # a bus's voltage serves its new lines too
                added = [one for one in terminals if one not in known]
                own = [one for one in kept.terminals if one in known or not added]
                readings[key] = replace(kept, terminals=tuple(dict.fromkeys((*own, *added))))
        return readings


@dataclass
class KeptLayouts:
    """`inherited` are the terminals that an archive had before it kept any layout."""

    feeds: list[FeedLayout] = field(default_factory=list)
    inherited: dict[str, str] = field(default_factory=dict)  # their sites
    changes: int = 0

    def find(self, keys: dict[str, str], unnamed: str) -> FeedLayout | None:
        """All that is kept of an export's columns; one export may hold what several did."""
        found = [feed for feed in reversed(self.feeds) if feed.is_of(keys, unnamed)]
        if len(found) < 2:
            return next(iter(found), None)
        return FeedLayout(
            {key: reading for feed in found for key, reading in feed.readings.items()},
            next((feed.pmu for feed in found if feed.pmu), None),
            {key: unit for feed in found for key, unit in feed.units.items()},
            [name for feed in found for name in feed.replaced],
        )

    def keep(self, new: FeedLayout | None) -> bool:
        """False, and nothing is kept, if it reads a column otherwise than what another worker decided meanwhile."""
        if new is None:
            return True
        keys = {key: reading.description for key, reading in new.readings.items()}
        olds = [feed for feed in self.feeds if feed.is_of(keys, new.pmu or "")]
        pairs = [(kept, new.readings[key]) for old in olds for key, kept in old.readings.items() if key in new.readings]
        known = {one for old in olds for one in old.with_phasors()}
        if any(
            one.variable != other.variable or (known & set(one.terminals)) - set(other.terminals)
            for one, other in pairs
        ):
            return False
        whole = FeedLayout({}, new.pmu, replaced=new.replaced)
        for feed in (*olds, new):
            whole.readings |= feed.readings
            whole.units |= feed.units
        self.feeds = [*(feed for feed in self.feeds if not any(feed is old for old in olds)), whole]
        self.changes += 1
        return True

    def as_inherited(self, reading: Reading) -> Reading:
        """A terminal that the archive has at the same site, but without the site in its name, keeps that name."""
        terminals = (
            replace(one, name=short)
            if self.inherited.get(short := one.name.removeprefix(f"{one.site}:")) == one.site
            and one.name not in self.inherited
            else one
            for one in reading.terminals
        )
        return replace(reading, terminals=tuple(terminals))

    def unclaimed(self, names: Collection[str]) -> list[str]:
        """Those of the terminals that no feed gives."""
        if not names:
            return []
        given = {one.name for feed in self.feeds for reading in feed.readings.values() for one in reading.terminals}
        return [name for name in names if name not in given]

    def replaced_by(self, columns: Sequence[Column], terminals: Collection[Terminal], unnamed: str) -> list[str]:
        """Inherited terminals that were named after these columns, and that they do not give."""
        if not (others := self.unclaimed(sorted(self.inherited.keys() - {one.name for one in terminals}))):
            return []
        having: dict[str, set[int]] = defaultdict(set)
        for number, column in enumerate(columns):
            for word in folded_words(f"{unnamed} {column.key}"):
                having[word].add(number)
        return [name for name in others if set.intersection(*map(having.__getitem__, folded_words(name) or [""]))]
