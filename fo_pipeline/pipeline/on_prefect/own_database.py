"""The database of the embedded Prefect server. Each version of Prefect has a folder, so none is migrated in place."""

from __future__ import annotations

import asyncio
import re
import sqlite3
from collections.abc import Awaitable, Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock
from prefect.server.database import provide_database_interface

_COMPLETE = "complete"


def prepare(database: Path) -> None:
    """Create it if need be, from the start again if an earlier attempt was cut short, and drop its old runs."""
    complete = database.with_name(_COMPLETE)
    database.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(database.with_name("lock")):
        if not (complete.exists() and database.exists()):
            for remnant in (complete, *database.parent.glob(f"{database.name}*")):
                remnant.unlink(missing_ok=True)
            _create(database)
            complete.touch()
    with suppress(Exception):  # an audit matters more, and the next start tries again
        _on_database(_drop_old_runs)


def _create(database: Path) -> None:
    """After an upgrade it starts as a copy of the last version's, with its history and the nights that are late."""
    versions = (marker.with_name(database.name) for marker in database.parents[1].glob(f"*/{_COMPLETE}"))
    earlier = [other for other in versions if other.exists() and _version(other) < _version(database)]
    source = max(earlier, key=_version, default=None)
    try:
        if source:
            with closing(sqlite3.connect(source)) as old, closing(sqlite3.connect(database)) as new:
                old.backup(new)
        _on_database(lambda interface: interface.create_db())
    except Exception as error:
        if not source:
            raise
        cause = f"its history could not be carried over, for a {type(error).__name__}"
        raise SystemExit(f"{cause}; delete {source.parent} to do without it") from error


def _version(database: Path) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", database.parent.name)[:3]]


async def _drop_old_runs(interface: Any) -> None:
    """Prefect does this only in a server that also schedules, which an audit's does not."""
    from prefect.server.services.db_vacuum import vacuum_old_flow_runs

    await vacuum_old_flow_runs(db=interface)


def _on_database(work: Callable[[Any], Awaitable[None]]) -> None:
    async def run() -> None:
        interface = provide_database_interface()
        try:
            await work(interface)
        finally:
            await (await interface.engine()).dispose()

    asyncio.run(run())
