"""The Prefect server that runs when none is configured. `prefect_api` starts it, and it ends when its parent does.

Prefect's own temporary server outlives a killed parent, and a kill during its first migration spoils its database.
"""

from __future__ import annotations

import argparse
import gc
import os
import socket
import sys
import threading
from pathlib import Path
from typing import Any


def _exit_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)  # the parent never writes, so this returns when its end of the pipe closes
    os._exit(1)


def _only_for_this_machine(app: Any, port: int) -> Any:
    """With no password, any web page in the user's browser could run code through the API, and Prefect lets it.

    CORS alone would leave web sockets open, and pages whose name resolves to loopback.
    """
    hosts = {f"{name}:{port}".encode() for name in ("127.0.0.1", "localhost")}
    origins = {None, *(b"http://" + host for host in hosts)}

    async def guarded(scope: dict[str, Any], receive: Any, send: Any) -> None:
        headers = dict(scope.get("headers", ()))
        if scope["type"] == "lifespan" or (headers.get(b"host") in hosts and headers.get(b"origin") in origins):
            await app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await send({"type": "http.response.start", "status": 403})
            await send({"type": "http.response.body", "body": b"Set PREFECT_SERVER_API_AUTH_STRING to admit others."})

    return guarded


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=0)
    parser.add_argument("--scheduling", action="store_true", help="also run the scheduler of deployments, and the UI")
    parser.add_argument("--own-database", type=Path)
    options = parser.parse_args()
    gc.set_threshold(50_000)  # collections would take a quarter of the time to start
    threading.Thread(target=_exit_with_parent, daemon=True).start()

    listener = socket.create_server(("127.0.0.1", options.port))
    port = listener.getsockname()[1]
    url = f"http://127.0.0.1:{port}/api"
    os.environ["PREFECT_UI_API_URL"] = url
    if options.own_database:
        from fo_pipeline.pipeline.on_prefect import own_database

        own_database.prepare(options.own_database)

    import uvicorn
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    app = create_app(ephemeral=not options.scheduling)
    if not get_current_settings().server.api.auth_string:
        app = _only_for_this_machine(app, port)
    print(url, flush=True)  # requests wait in the socket's queue until the server takes them
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # nobody reads the pipe after that line
    uvicorn.Server(uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=2)).run([listener])


if __name__ == "__main__":
    main()
