"""The Prefect server that runs when none is configured. `prefect_api` starts it, and it ends when its parent does.

Prefect's own temporary server outlives a killed parent, and a kill during its first migration spoils its database.
"""

from __future__ import annotations

import argparse
import asyncio
import os
import socket
import sys
import threading
from pathlib import Path


def _exit_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)  # the parent never writes, so this returns when its end of the pipe closes
    os._exit(1)


async def _migrate() -> None:
    from prefect.server.database import provide_database_interface

    database = provide_database_interface()
    await database.create_db()
    await (await database.engine()).dispose()


def _create_once(database: Path) -> None:
    """Create the database, from nothing again if an earlier attempt was cut short."""
    from filelock import FileLock

    complete = database.with_name("complete")
    database.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(database.with_name("lock")):
        if not (complete.exists() and database.exists()):
            for remnant in (complete, *database.parent.glob(f"{database.name}*")):
                remnant.unlink(missing_ok=True)
            asyncio.run(_migrate())
            complete.touch()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=0)
    parser.add_argument("--scheduling", action="store_true", help="also run the scheduler of deployments, and the UI")
    parser.add_argument("--own-database", type=Path)
    options = parser.parse_args()
    threading.Thread(target=_exit_with_parent, daemon=True).start()

    listener = socket.create_server(("127.0.0.1", options.port))
    url = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
    os.environ["PREFECT_UI_API_URL"] = url
    if options.own_database:
        _create_once(options.own_database)

    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=not options.scheduling)
    print(url, flush=True)  # requests wait in the socket's queue until the server takes them
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # nobody reads the pipe after that line
    uvicorn.Server(uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=2)).run([listener])


if __name__ == "__main__":
    main()
