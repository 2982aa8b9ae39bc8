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
# {FILE_PLACEHOLDER} stands for the file's name, less its dates.

"""


def mapping_text(understandings: Sequence[Understanding], mapping: Mapping) -> str:
    """The options that were given, and an entry for each channel and terminal."""
    content: dict[str, Any] = mapping.model_dump(exclude_defaults=True)
    channels, terminals = content.setdefault("channels", {}), content.setdefault("terminals", {})
    for one in understandings:
        for name in one.unknown:
            channels.setdefault(name, {"variable": "ignore", "terminal": "", "unit": ""})
        for signal in one.signals:
            names = [one.generalized(name) for name in signal.terminals]
            for column in (signal.name, *signal.joined):
                entry = {"variable": signal.variable, "terminal": names[0] if len(names) == 1 else names}
                unit = {} if signal.variable == "stat" else {"unit": signal.unit or ""}
                channels[column] = {**channels.get(column, {}), **entry, **unit}
        for terminal in one.terminals:
            terminals[one.generalized(terminal.name)] = {
                "site": one.generalized(terminal.site),
                "toward": terminal.toward,
            }
    return _PREAMBLE + tomli_w.dumps(content)
