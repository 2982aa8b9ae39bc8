"""Check every file of a results store, and bring a damaged table back to what is sound of it.

Nothing is deleted: what cannot be used goes to the folder `damaged`.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from fo_pipeline import storage
from fo_pipeline.errors import InputError
from fo_pipeline.results import reviews
from fo_pipeline.results.periods import OpenPeriod, overlapping
from fo_pipeline.results.rows import candidate_rows
from fo_pipeline.results.schema import (
    ALARMS,
    AVAILABILITY,
    CANDIDATES,
    EVENT_DAYS,
    EVENTS,
    JOURNAL,
    LOUD_HOURS,
    MODES,
    RANGES,
    TABLES,
    UNSOUND_HOURS,
    ResultsTable,
)
from fo_pipeline.results.storing import journal
from fo_pipeline.results.storing.delta import LAST_CHECKPOINT, LOG, REACHED, DamagedLogError, Snapshot, Tables, reached

_IN_LOG = re.compile(r"(\d{20})\.(json|checkpoint\.parquet)")
_MADE_BY_AUDITS = (EVENTS, EVENT_DAYS, ALARMS, LOUD_HOURS, UNSOUND_HOURS, MODES, AVAILABILITY, JOURNAL)
_ALL_TIME: OpenPeriod = (None, None)


def verify(url: storage.Url) -> Iterator[tuple[bool, str]]:
    """Yields what was wrong, each after whether it is mended now. Nothing else may write meanwhile."""
    tables, aside = Tables(url), f"damaged/{datetime.now(UTC):%Y-%m-%dT%H%M%S.%fZ}"
    present = set(storage.names(tables.url))
    if not present & {table.name for table in TABLES}:
        raise InputError(tables.url, "there is no results store here", "Check --results.")
    damaged = False
    # A store of an older format lacks the last tables.
    made = TABLES[: 1 + max(n for n, table in enumerate(TABLES) if table.name in present or table is JOURNAL)]
    # Ranges come first: they must stop vouching for a table before its damage is out of sight.
    for table in sorted(TABLES, key=lambda table: table is not RANGES):
        if table not in made and not (table is MODES and tables.open(JOURNAL).format == 2):
            continue
        for finding in _mend(tables, table, aside):
            damaged = True
            yield True, f"{tables.url}/{table.name}: {finding}."
    if damaged or tables.open(JOURNAL).files():
        for table in (JOURNAL, *TABLES):
            tables.create(table).migrate()
        journal.finish(tables)
    wanted = candidate_rows(tables.open(EVENTS).read(columns=["event_id", "start", "candidates"]))
    candidates, order = tables.open(CANDIDATES), [("event_id", "ascending"), ("rank", "ascending")]
    if not candidates.read(columns=["event_id", "rank"]).sort_by(order).equals(wanted.select([0, 2]).sort_by(order)):
        candidates.replace(None, wanted)
        yield True, f"{candidates.url}: it was made again from the events."
    yield from reviews.reconcile(tables)


def _mend(tables: Tables, table: ResultsTable, aside: str) -> Iterator[str]:
    def set_aside(names: list[str], *, as_copies: bool = False) -> None:
        files, root = storage.filesystem(url)
        for name in names:
            if (content := storage.read_bytes(f"{url}/{name}")) is not None:
                storage.write_bytes(storage.join(tables.url, aside, table.name, name), content)
                if not as_copies:
                    with storage.reaching(url):
                        files.rm_file(f"{root}/{name}")

    def give_up(periods: list[OpenPeriod]) -> str:
        return _make_due(tables, periods) if table in _MADE_BY_AUDITS else ""

    url = storage.join(tables.url, table.name)
    is_broken, unusable = _read_log(url)
    if not is_broken and unusable:
        set_aside(unusable)
        yield f"files of its log that it can do without were damaged, and are in {aside}"
    if is_broken := is_broken or _leads_astray(tables, table):
        then = give_up([_ALL_TIME])
        set_aside([name for name in storage.names(url) if name.endswith(".parquet")], as_copies=True)
        if table is JOURNAL:  # other tables know a change by its version here, so none may be given out twice
            unusable = [f"{LOG}/{name}" for name in storage.names(f"{url}/{LOG}")]
        set_aside([*unusable, REACHED])
        tables.create(table)
        yield f"its log was damaged or lost, and it goes on from what was sound, with its files copied to {aside}{then}"
    snapshot = tables.open(table)
    if bad := [name for name, size in snapshot.files().items() if not _is_sound(f"{url}/{name}", size)]:
        then = give_up([_period(snapshot, name) for name in bad])
        set_aside(bad)
        snapshot.forget_absent_files()
        yield f"it goes on without its damaged or lost files ({len(bad)}){then}"
    if is_broken and table is RANGES:
        yield f"an earlier version may vouch for results that have gone since{_make_due(tables, [_ALL_TIME])}"


def _leads_astray(tables: Tables, table: ResultsTable) -> bool:
    try:
        tables.open(table)
    except DamagedLogError:
        return True
    return False


def _read_log(url: str) -> tuple[bool, list[str]]:
    """Whether the log breaks off short of a commit that was acknowledged, and which of its files cannot be used.

    An entry that is empty is no break. A power cut leaves such a one, and the table's digest tells if it mattered.
    """
    found = [match for name in storage.names(f"{url}/{LOG}") if (match := _IN_LOG.fullmatch(name))]
    good = [match for match in found if _is_sound(f"{url}/{LOG}/{match[0]}")]
    commits, checkpoints = ({int(m[1]) for m in good if (m[2] == "json") == is_commit} for is_commit in (True, False))
    sound = max(checkpoints, default=-1)
    while sound + 1 in commits:
        sound += 1
    unusable = [match[0] for match in found if match not in good or int(match[1]) > sound]
    if (pointer := storage.read_bytes(f"{url}/{LOG}/{LAST_CHECKPOINT}")) is not None:
        is_right = False
        with suppress(ValueError, KeyError, TypeError):
            is_right = json.loads(pointer)["version"] in checkpoints
        unusable += [] if is_right else [LAST_CHECKPOINT]
    last = [noted[0], *commits] if (noted := reached(url)) else [0, *(int(match[1]) for match in found)]
    return sound < max(last), [f"{LOG}/{name}" for name in unusable]


def _is_sound(url: str, size: int | None = None) -> bool:
    """The file is fetched first, so that a store that is away raises and does not pass for damage."""
    content = storage.read_bytes(url)
    if content is None or size not in (None, len(content)) or (not content and url.endswith(f"{0:020}.json")):
        return False
    try:
        if url.endswith(".json"):
            return all(json.loads(line) for line in content.splitlines())
        pq.ParquetFile(pa.BufferReader(content)).scan_contents()
    except (ValueError, OSError):
        return False
    return True


def _period(snapshot: Snapshot, file: str) -> OpenPeriod:
    first, last = snapshot.extent(file)
    if snapshot.table is JOURNAL or first is None or last is None:
        return _ALL_TIME
    rounding = timedelta(days=1) if snapshot.table is AVAILABILITY else timedelta(seconds=1)
    return pd.to_datetime(first, utc=True), pd.to_datetime(last, utc=True) + rounding


def _make_due(tables: Tables, periods: list[OpenPeriod]) -> str:
    """As failed, so that time whose events are lost does not pass for quiet meanwhile. Returns words that say so."""
    tables.open(RANGES).migrate()
    ranges, where = tables.open(RANGES), overlapping(periods)
    failed = {"status": "failed", "error": "a file of its results was damaged or lost"}
    rows = [
        row | ({"final": False} if row["status"] == "no_data" else failed) for row in ranges.read(where).to_pylist()
    ]
    ranges.replace(where, RANGES.of(rows))
    return "; the next audit makes the results again, where the archive still has their data"
