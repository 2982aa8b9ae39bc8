"""What both kinds of page call things, and where an event's page lives."""

from __future__ import annotations

import hashlib
import re

from fo_pipeline.results.answers import Answer

EVENT_FOLDER = "events"
OUTCOMES = {"located": "Located", "beyond": "Beyond the PMUs", "inconclusive": "Inconclusive", "false": "False event"}
STATUSES = {"audited": "Audited", "no_data": "No usable data", "failed": "Audit failed", "not_audited": "Not audited"}
METHODS = {
    "rpca": "RPCA",
    "energy_flow": "Energy flow",
    "voltage_forcing": "Voltage forcing",
    "first_swing": "First swing",
    "baseline": "Ambient baseline",
}


def outcome(answer: Answer) -> str:
    """The verdict as it stands after review: a key of `OUTCOMES`."""
    if answer["review"] == "false":
        return "false"
    if answer["source_site"] is None:
        return "inconclusive"
    return "beyond" if answer["source_beyond"] else "located"


def page_name(event_id: str) -> str:
    """A file name that is safe on every system, and differs for every id.

    >>> page_name("../x")
    '___x-d6b96a97.html'
    """
    safe = re.sub(r"[^\w.-]|^\.+", lambda match: "_" * len(match[0]), event_id, flags=re.ASCII)[:80]
    return f"{safe}.html" if safe == event_id else f"{safe}-{hashlib.sha256(event_id.encode()).hexdigest()[:8]}.html"


def hertz(frequency: float) -> str:
    return f"{frequency:.3f}" if frequency < 10 else f"{frequency:.2f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
