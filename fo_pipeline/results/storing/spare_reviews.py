"""No audit can make a mark again, so each is kept twice: in the table, and in a file of its own."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime

from fo_pipeline import storage
from fo_pipeline.results.formats import to_json
from fo_pipeline.results.schema import REVIEWS, TIME
from fo_pipeline.results.storing.delta import Tables
from fo_pipeline.results.storing.seal import fetch

SPARES = "spare_reviews"


def keep(results: storage.Url, row: dict) -> None:
    storage.write_bytes(storage.join(results, SPARES, f"{row['number']}.json"), to_json(row).encode())


def numbers(results: storage.Url) -> list[int]:
    return [int(name[:-5]) for name in storage.names(storage.join(results, SPARES)) if re.fullmatch(r"\d+\.json", name)]


def keep_lacking(tables: Tables) -> int:
    """Returns how many marks had no spare."""
    kept = set(numbers(tables.url))
    lacking = [row for row in tables.open(REVIEWS).read().to_pylist() if row["number"] not in kept]
    for row in lacking:
        keep(tables.url, row)
    return len(lacking)


def reconcile(tables: Tables, aside: str) -> Iterator[tuple[bool, str]]:
    """Give the table and the spares each what only the other has. Yields what was wrong, after whether it is mended."""
    folder = storage.join(tables.url, SPARES)
    if count := keep_lacking(tables):
        yield True, f"{folder}: spare copies were made of marks that had none ({count})."
    stored = {row["number"]: row for row in tables.open(REVIEWS).read().to_pylist()}
    lost = []
    for name, content in fetch(folder, (f"{number}.json" for number in sorted(numbers(tables.url)))):
        spare, row = _parsed(content or b""), stored.get(number := int(name[:-5]))
        if row and spare != row:
            storage.write_bytes(storage.join(tables.url, aside, SPARES, name), content or b"")
            keep(tables.url, row)
            yield True, f"{folder}/{name}: it differed from the table's mark and was made again; it is in {aside}."
        elif not row and spare and spare["number"] == number:
            lost.append(spare)
        elif not row:
            yield False, f"{folder}/{name}: this mark is lost, and its copy damaged. Restore it, or delete it."
    if lost:
        tables.open(REVIEWS).replace(f"number IN ({', '.join(str(row['number']) for row in lost)})", REVIEWS.of(lost))
        yield True, f"{tables.url}: marks were restored from their spare copies ({len(lost)})."


def _parsed(content: bytes) -> dict | None:
    with suppress(ValueError, KeyError, TypeError):
        row, kinds = json.loads(content), REVIEWS.columns.items()
        return {name: datetime.fromisoformat(row[name]) if kind == TIME else row[name] for name, kind in kinds}
    return None
