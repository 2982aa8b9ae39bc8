"""Write what was understood as a mapping file to edit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import tomli_w

from fo_pipeline.channels.mapping import FILE_PLACEHOLDER, Mapping
from fo_pipeline.channels.understanding import Understanding

_PREAMBLE = f"""\
# Edit this, and give it as --mapping. docs/data.md lists every key.
# variable: vm, va, freq, im, ia, p, q, stat or ignore. An empty unit has yet to be filled in.
# {FILE_PLACEHOLDER} stands for the file's name, less its dates. Take the # from a line below to use it.

"""


def mapping_text(understandings: Sequence[Understanding], mapping: Mapping, unread: Sequence[str] = ()) -> str:
    """The options that were given, and an entry for each channel and terminal.

    `unread` are the columns of tables that could not be parsed. They get entries that are commented out, so that their
    names still count once the table can be read.
    """
    content: dict[str, Any] = mapping.model_dump(exclude_defaults=True)
    channels, terminals = content.setdefault("channels", {}), content.setdefault("terminals", {})
    for one in understandings:
        for name in one.unknown:
            channels.setdefault(name, {"variable": "ignore", "terminal": "", "unit": ""})
        for signal in one.signals:
            names = [one.generalized(name) for name in signal.terminals]
            for column in (signal.name, *signal.joined):
                entry = {"variable": signal.variable, "terminal": names[0] if len(names) == 1 else names}
                unit = {} if signal.variable == "stat" else {"unit": "" if signal.doubt else signal.unit or ""}
                channels[column] = {**channels.get(column, {}), **entry, **unit}
        for terminal in one.terminals:
            terminals[one.generalized(terminal.name)] = {
                **terminals.get(one.generalized(terminal.name), {}),
                "site": one.generalized(terminal.site),
                "toward": terminal.toward,
            }
    hints = {key: value for key, value in _hints(unread).items() if key not in content} if unread else {}
    blank = {
        name: {"variable": "", "terminal": FILE_PLACEHOLDER, "unit": ""} for name in unread if name not in channels
    }
    entries = {"channels": blank} if blank else {}
    content = {key: value for key, value in content.items() if value != {}}
    return _PREAMBLE + _commented(hints) + tomli_w.dumps(content) + _commented(entries)


def _hints(names: Sequence[str]) -> dict[str, Any]:
    """Examples of the keys that say how a table is laid out."""
    layout = {"time_column": names[0], "time_unit": "s", "tag_column": "", "value_column": "", "decimal": "."}
    return layout | {"date_order": "dmy", "timezone": "UTC", "start": "2026-03-01T06:00:00Z", "rate": 30}


def _commented(content: dict[str, Any]) -> str:
    lines = tomli_w.dumps(content).split("\n")
    return "\n".join(["", *(line and f"# {line}" for line in lines), ""]) if content else ""
