"""Historian exports, read as recordings.

A format's reader parses rows into a spool. `zones` and `framing` put them on UTC frames, `channels` says what each
column is, and a `Feed` serves the result, whole for `read` or piece by piece for ingest.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fo_pipeline.readers.four_rows import write_csv
    from fo_pipeline.readers.recordings import read

__all__ = ["read", "write_csv"]
_HOMES = {"read": "recordings", "write_csv": "four_rows"}  # loaded on first use: a scan needs none of the parsers


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
