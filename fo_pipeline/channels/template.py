"""Write what was understood as a mapping file to edit."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import tomli_w

from fo_pipeline.channels.layout.readings import UNKNOWN
from fo_pipeline.channels.mapping import FILE_PLACEHOLDER, Mapping, generalized
from fo_pipeline.channels.understanding import Understanding

_PREAMBLE = f"""\
# Edit this, and give it as --mapping. docs/data.md lists every key.
# variable: vm, va, freq, im, ia, p, q, stat or ignore. What is empty has yet to be filled in.
# {FILE_PLACEHOLDER} stands for the file's name, less its dates. Take the # from a line below to use it.

"""
_Entries = dict[str, dict[str, Any]]


def mapping_text(understandings: Sequence[Understanding], mapping: Mapping, unread: Sequence[str] = ()) -> str:
    """The options that were given, and an entry for each channel and terminal. Unedited, it changes nothing.

    Entries are commented out for the columns that are left out with a reason, and for `unread`: the columns of tables
    that could not be parsed, whose names should still count once the table can be read.
    """
    content: dict[str, Any] = mapping.model_dump(exclude_defaults=True)
    channels, terminals = content.setdefault("channels", {}), content.setdefault("terminals", {})
    by_file = [(one, _channels(one), _terminals(one)) for one in understandings]
    disputed = _disputed(own for _, own, _ in by_file), _disputed(own for _, _, own in by_file)
    for one, own_channels, own_terminals in by_file:
        for key, entry in own_channels.items():
            name = f"{one.unnamed}/{key}" if key in disputed[0] or f"{one.unnamed}/{key}" in channels else key
            if entry:
                channels[name] = {**channels.get(key, {}), **channels.get(name, {}), **entry}
        for key, entry in own_terminals.items():
            own = key.replace(FILE_PLACEHOLDER, one.unnamed)
            name = own if key in disputed[1] or own in terminals else key
            terminals[name] = {**terminals.get(key, {}), **terminals.get(name, {}), **entry}
    hints = {key: value for key, value in _hints(unread).items() if key not in content} if unread else {}
    spare = [key for _, own, _ in by_file for key, entry in own.items() if not entry]
    blank = {
        name: {"variable": "", "terminal": FILE_PLACEHOLDER, "unit": ""}
        for name in (*unread, *spare)
        if name not in channels
    }
    entries = {"channels": blank} if blank else {}
    content = {key: value for key, value in content.items() if value != {}}
    return _PREAMBLE + _commented(hints) + tomli_w.dumps(content) + _commented(entries)


def _channels(one: Understanding) -> _Entries:
    """A column that is left out with a reason has an empty entry, as have phases b and c, which follow phase a."""
    blank = {"variable": "" if one.doubt else "ignore", "terminal": "", "unit": ""}
    entries: _Entries = {key: blank if reason == UNKNOWN else {} for key, reason in one.left_out.items()}
    for signal in one.signals:
        names = [generalized(name, one.unnamed) for name in signal.terminals]
        for column in (signal.name, *signal.joined):
            terminal = "" if column in one.unplaced else names[0] if len(names) == 1 else names
            unit = {} if signal.variable == "stat" else {"unit": "" if signal.doubt else signal.written_unit}
            entry = {"variable": signal.variable, "terminal": terminal, **unit}
            entries[column] = {} if signal.phase in ("b", "c") else entry
    return entries


def _terminals(one: Understanding) -> _Entries:
    unplaced = {name for signal in one.signals if signal.name in one.unplaced for name in signal.terminals}
    return {
        generalized(terminal.name, one.unnamed): {
            "site": "" if terminal.name in unplaced else generalized(terminal.site, one.unnamed),
            "toward": terminal.toward,
        }
        for terminal in one.terminals
    }


def _disputed(files: Iterable[_Entries]) -> set[str]:
    """The keys that mean different things in different files."""
    firsts: _Entries = {}
    return {key for entries in files for key, entry in entries.items() if firsts.setdefault(key, entry) != entry}


def _hints(names: Sequence[str]) -> dict[str, Any]:
    """Examples of the keys that say how a table is laid out."""
    layout = {"time_column": names[0], "time_unit": "s", "tag_column": "", "value_column": "", "decimal": "."}
    return layout | {"date_order": "dmy", "timezone": "UTC", "start": "2026-03-01T06:00:00Z", "rate": 30}


def _commented(content: dict[str, Any]) -> str:
    lines = tomli_w.dumps(content).split("\n")
    return "\n".join(["", *(line and f"# {line}" for line in lines), ""]) if content else ""
