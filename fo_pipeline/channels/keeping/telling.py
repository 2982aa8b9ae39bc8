"""What an export adds to the kept layouts, and what to tell where it is at odds with them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from fo_pipeline.channels.feed import ANGLES, Terminal
from fo_pipeline.channels.keeping.kept import FeedLayout, KeptLayouts
from fo_pipeline.channels.keeping.ties import broken_ties
from fo_pipeline.channels.layout.ruling import RuledLayout
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.channels.notes import Notes, some
from fo_pipeline.channels.slots import Slot
from fo_pipeline.channels.units.draft import DraftChannel


def keep_layout(
    kept: KeptLayouts,
    layout: RuledLayout,
    slots: Sequence[Slot],
    signals: Sequence[DraftChannel],
    unnamed: str,
    notes: Notes,
) -> FeedLayout | None:
    """Of an export that is in no doubt. Returns what is new."""
    units = {signal.name: signal.unit or "" for signal in signals}
    if layout.kept:
        ruled = {column.key for column, rule in layout.rules.items() if rule.terminal}
        if broken := [key for key in broken_ties(layout.readings, slots, units) if key not in ruled]:
            notes.warn(
                f"{some(broken)} are read as in the feed's earlier exports, though their values do not bear that out "
                "here, as when a bus is split. If the feed has changed for good, say how in a --mapping file"
            )
    terminals = dict.fromkeys(one for reading in layout.readings.values() for one in reading.terminals)
    if new := layout.to_keep:
        stated = {column.key for column, reading in layout.readings.items() if column.unit or reading.unit}
        proved = (one for one in signals if one.variable in ("vm", "im", *ANGLES) and not one.is_ruled)
        new.units = {one.name: units[one.name] for one in proved if one.name not in stated} | new.units
        new.replaced = new.replaced if layout.kept else kept.replaced_by(list(layout.readings), terminals, unnamed)
        kept.keep(new)
    feed = new or layout.kept
    if feed and not any(rule.terminal for rule in layout.rules.values()) and (old := kept.unclaimed(feed.replaced)):
        names = [one.name for one in terminals if one.name not in kept.inherited] or [one.name for one in terminals]
        notes.warn(
            f"the archive has this feed as {some(old)}, but it reads as {some(names)}, so its history is split. To go "
            "on under the archive's names, run `fo-pipeline inspect --write-mapping FILE` on an export, set each "
            "`terminal` there, ingest these exports again with it as --mapping, and `fo-pipeline remove` the new "
            "terminals. To have the new names throughout, ingest all exports into a new archive"
        )
    return new


def with_inherited_sites(
    terminals: list[Terminal], layout: RuledLayout, mapping: Mapping, unnamed: str, notes: Notes
) -> list[Terminal]:
    """A terminal that an archive has as its own site stays so, unless the export or the mapping states another."""
    if not mapping.kept or not (inherited := mapping.kept.inherited):
        return terminals
    stated = {one.name for column in layout.readings for one in column.terminals}
    moved = {
        one.name: one.site
        for one in terminals
        if inherited.get(one.name) == one.name != one.site
        and one.name not in stated
        and not mapping.of_terminal(one.name, unnamed).site
    }
    if moved:
        notes.warn(
            f"{some(list(moved))} stay sites of their own, as the archive has them, though they read as part of "
            f"{some(list(dict.fromkeys(moved.values())))}; give each its `site` in a --mapping file to settle that"
        )
    return [replace(one, site=one.name) if one.name in moved else one for one in terminals]
