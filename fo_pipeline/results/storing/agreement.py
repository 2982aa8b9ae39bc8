"""Whether the tables of a store belong together: none is lost, and none is older than another one says it was."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from fo_pipeline.results.schema import JOURNAL, MODES, TABLES, ResultsTable
from fo_pipeline.results.storing.access import DamageError
from fo_pipeline.results.storing.delta import Snapshot, Tables


def open_together(tables: Tables, wanted: Iterable[ResultsTable] = TABLES) -> dict[str, Snapshot]:
    """Of these tables, by name, those that the store has. None may be lost, or lack what another one rests on.

    A store of an older format, or one that is being made, lacks the last tables.
    """
    wanted = list(wanted)
    found = {table.name: snapshot for table in wanted if (snapshot := tables.find(table))}
    if len(found) < len(wanted):
        others = {table.name: one for table in TABLES if table not in wanted and (one := tables.find(table))}
        made = must_be_there(found | others, others.get(JOURNAL.name) or found.get(JOURNAL.name))
        found |= {table.name: tables.open(table) for table in wanted if table in made and table.name not in found}
    known = versions_known(snapshot.after for snapshot in found.values())
    for table in (table for table in wanted if table.name in known):
        if table.name not in found or found[table.name].version < known[table.name]:
            found[table.name] = tables.open(table)  # a writer may have passed between the two
        if found[table.name].version < known[table.name]:
            cause = f"the table `{table.name}` is older than the others, as in a copy taken during an audit"
            raise DamageError(f"{tables.url}: {cause}. Run `fo-pipeline verify`.")
    return found


def must_be_there(present: Iterable[str], journal: Snapshot | None) -> tuple[ResultsTable, ...]:
    """Tables are made in order, so one that is absent though a later one is there has been lost."""
    names = {*present, *([MODES.name] if journal and journal.format == 2 else [])}  # the last of format 2
    return TABLES[: max((number + 1 for number, table in enumerate(TABLES) if table.name in names), default=0)]


def versions_known(afters: Iterable[Mapping[str, int]]) -> dict[str, int]:
    """The version that each table must have reached, by what the others were written after."""
    return dict(sorted(pair for after in afters for pair in after.items()))
