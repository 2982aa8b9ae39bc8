"""Names that state a substation and a branch, as ISO New England's do."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from fo_pipeline.channels.feed import Terminal

_BRANCH = re.compile(r"(Sub:[^:]+):(.+)|(.+?):((?:Ln|Line|Gen|Tr|Xf\w*|Ld|Load):.+)", re.IGNORECASE)


def site_of(terminal: str) -> str | None:
    """The substation in a name such as ISO New England's `Sub:2:Ln:2`."""
    return (match[1] or match[3]) if (match := _BRANCH.fullmatch(terminal)) else None


def with_far_ends(terminals: Iterable[Terminal]) -> list[Terminal]:
    """Two terminals with one line's name are its two ends. Generators in two plants may share a name, too."""
    terminals = list(terminals)
    ends: dict[str, list[Terminal]] = defaultdict(list)
    for terminal in terminals:
        if (match := _BRANCH.fullmatch(terminal.name)) and re.match("(?i)Ln|Line", line := match[2] or match[4]):
            ends[line].append(terminal)
    pairs = [pair for pair in ends.values() if len(pair) == 2 and pair[0].site != pair[1].site]
    far = {near.name: other.site for pair in pairs for near, other in (pair, pair[::-1])}
    return [replace(terminal, toward=terminal.toward or far.get(terminal.name, "")) for terminal in terminals]
