"""The archive's list of the files in an inbox that were not ingested, and why."""

from __future__ import annotations

import json
from contextlib import suppress
from typing import Any, NamedTuple

from fo_pipeline.archive.objects import Objects
from fo_pipeline.errors import InputError

SUFFIX = ".refused"


class Refusal(NamedTuple):
    file: str  # or the folder that could not be listed
    reason: str  # with its remedy
    digest: int = 0  # of the file as it was
    rules: str = ""  # a digest of the mapping and release that refused it; none if it is tried again each time

    @classmethod
    def of(cls, error: InputError, digest: int = 0, rules: str = "") -> Refusal:
        return cls(error.where, str(error).removeprefix(f"{error.where}: "), digest, rules)

    def __str__(self) -> str:
        return f"{self.file}: {self.reason}"


def stored_refusals(objects: Objects, key: str) -> list[Refusal]:
    """If the list is lost or damaged, the files are only read again."""
    with suppress(ValueError, TypeError):
        stored: Any = json.loads(objects.get(key + SUFFIX) or b"[]")
        if isinstance(stored, dict):  # release 0.2.0 keeps only the messages
            stored = [str(text).split(": ", 1) for text in stored.values()]
        return [Refusal(*fields) for fields in stored]
    return []


def store_refusals(objects: Objects, key: str, refusals: list[Refusal]) -> None:
    objects.put(key + SUFFIX, json.dumps(refusals).encode())
