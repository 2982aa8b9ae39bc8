"""Find the Prefect API that the user configured, or else run one on loopback."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import IO

import httpx
import prefect
from prefect.client.orchestration import get_client
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from fo_pipeline.errors import PipelineError

_SHUTDOWN_S = 10
_STARTING = ContextVar[Callable[[], str] | None]("the wait for a server of our own", default=None)
# Slots are kept in the database. If their leases were in memory, a restart would leave them taken for good.
_LASTING_LEASES = {"PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE": "prefect.server.concurrency.lease_storage.filesystem"}


@contextmanager
def prefect_api(*, scheduling_port: int | None = None) -> Iterator[Callable[[], str]]:
    """Yield a function that waits for the API, makes it the current one and returns its URL.

    A server of our own starts in the background, so that the caller can do other work first. With `scheduling_port`
    it is a whole server, with schedules and the UI. Within this context, another one uses the same server.
    """
    if get_current_settings().api.url or _STARTING.get():
        yield _STARTING.get() or _checked_url
        return
    with ExitStack() as stack:
        log = stack.enter_context(tempfile.TemporaryFile("w+"))
        server = stack.enter_context(_server(log, scheduling_port))

        @cache
        def wait() -> str:
            stack.enter_context(temporary_settings({PREFECT_API_URL: _announced_url(server, log)}))
            stack.callback(_send_what_is_queued)
            return _checked_url()

        stack.callback(_STARTING.reset, _STARTING.set(wait))
        yield wait


def _checked_url() -> str:
    url = str(httpx.URL(str(get_current_settings().api.url)).copy_with(userinfo=b""))
    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            remedy = "Start it, or unset PREFECT_API_URL (also in the active Prefect profile) to use an embedded one."
            raise PipelineError(f"The Prefect server at {url} does not answer ({type(error).__name__}). {remedy}")
    return url


@contextmanager
def _server(log: IO[str], scheduling_port: int | None) -> Iterator[subprocess.Popen[str]]:
    settings = get_current_settings()
    command = [sys.executable, "-P", "-m", f"{__package__}.server_process"]
    environment = {**_LASTING_LEASES, **os.environ, **settings.to_environment_variables(exclude_unset=True)}
    if scheduling_port is None:
        environment["PREFECT_SERVER_REGISTER_BLOCKS_ON_START"] = "false"  # seconds, and an audit uses no block
    else:
        command += ["--scheduling", f"--port={scheduling_port}"]
    if not settings.server.database.model_fields_set & {"connection_url", "driver"}:
        # One database a version: it is never migrated in place, and that of another installation is left alone.
        database = settings.home.resolve() / "fo-pipeline" / prefect.__version__ / "prefect.db"
        command.append(f"--own-database={database}")
        environment["PREFECT_SERVER_DATABASE_CONNECTION_URL"] = f"sqlite+aiosqlite:///{database}"
        environment["PREFECT_SERVER_DATABASE_MIGRATE_ON_START"] = "false"
        environment.setdefault("PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED", "events,flow_runs")  # after 90 days
    _bypass_proxy_for_loopback()
    pipe = subprocess.PIPE
    # In a session of its own it outlasts Ctrl-C, and so can record that the run was interrupted.
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=log, env=environment, text=True, start_new_session=True
    ) as server:
        try:
            yield server
        finally:
            server.terminate()
            with suppress(subprocess.TimeoutExpired):
                server.wait(_SHUTDOWN_S)


def _announced_url(server: subprocess.Popen[str], log: IO[str]) -> str:
    for line in server.stdout or ():
        if line.startswith("http://"):
            return line.strip()
    log.seek(0)
    cause = "".join(log.read().strip().splitlines()[-1:]) or "it was killed"
    raise PipelineError(f"The embedded Prefect server did not start ({cause}). To use another, set PREFECT_API_URL.")


def _bypass_proxy_for_loopback() -> None:
    if any(name.lower() in ("http_proxy", "https_proxy", "all_proxy") for name in os.environ):
        hosts = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
        os.environ["no_proxy"] = ",".join(filter(None, [hosts, "127.0.0.1"]))


def _send_what_is_queued() -> None:
    """Prefect would do this at exit, and then wait for a server that is gone."""
    EventsWorker.drain_all(timeout=_SHUTDOWN_S)
    APILogWorker.drain_all(timeout=_SHUTDOWN_S)
