"""The Dask cluster of one run: an existing one, or worker processes on this machine."""

from __future__ import annotations

import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from distributed import Client, Future, LocalCluster
from distributed.client import ClosedClientError
from distributed.comm import get_address_host_port

from fo_pipeline.errors import InputError, PipelineError
from fo_pipeline.pipeline.on_dask.local_cluster import local_cluster, useful_workers
from fo_pipeline.settings import RunSettings

_POLL_S = 0.5
_RECOUNT_S = 5.0
_SCHEDULER_LOST = "The Dask scheduler was lost. What was committed is kept: rerun to finish."


class ClusterLost(PipelineError):
    """No more work can be done in this run."""


class Cluster:
    """Submit and wait from any thread. Every wait ends when the run is stopped or the scheduler is gone."""

    def __init__(self, client: Client, settings: RunSettings) -> None:
        self._client, self._settings, self._last_ended = client, settings, time.monotonic()
        self._stopped = threading.Event()
        self._threads, self._counted, self._last_had_workers = 0, -float("inf"), time.monotonic()

    def submit(self, function: Callable[..., Any], *arguments: Any, name: str, priority: float) -> Future:
        with self._connection():
            # A key of its own, or Dask would answer a retry with the failure that it remembers.
            return self._client.submit(function, *arguments, key=f"{name}-{uuid.uuid4().hex}", priority=priority)

    def outcome(self, future: Future) -> Any:
        """The task's value, or the exception that it raised."""
        began, patience_s = time.monotonic(), self._settings.task_wait_s
        while True:
            with self._connection():
                with suppress(TimeoutError):
                    future.exception(timeout=_POLL_S)
                if future.done():
                    self._last_ended = time.monotonic()
                    return future.exception() if future.status == "error" else future.result()
            self.threads()
            if time.monotonic() - max(began, self._last_ended) > patience_s:
                remedy = "Look at the workers' logs, or raise run.task_wait_s, and rerun."
                raise ClusterLost(f"No task has ended on the Dask cluster for {patience_s:g} s. {remedy}")

    def threads(self) -> int:
        """How many tasks can run at once, as last counted. A worker that is paused for memory runs none."""
        now, patience_s = time.monotonic(), self._settings.worker_wait_s
        if now - self._counted > _RECOUNT_S:
            with self._connection(OSError), suppress(TimeoutError):  # a silent scheduler is left to run.task_wait_s
                if (scheduler := self._client.scheduler) is None:
                    raise ClusterLost(_SCHEDULER_LOST)
                running = self._client.sync(scheduler.ncores_running, callback_timeout=_RECOUNT_S)
                self._threads, self._counted = sum(running.values()), now
        if self._threads:
            self._last_had_workers = now
        elif now - self._last_had_workers > patience_s:
            cause = f"The Dask cluster has had no worker for {patience_s:g} s, or only ones paused for lack of memory."
            raise ClusterLost(f"{cause} Start or restart one, and rerun.")
        return self._threads

    def pause(self, seconds: float) -> None:
        self._stopped.wait(seconds)
        self.check()

    def stop(self) -> None:
        self._stopped.set()

    def check(self) -> None:
        if self._stopped.is_set():
            raise ClusterLost("The run was stopped.")

    @contextmanager
    def _connection(self, *also_lost: type[Exception]) -> Iterator[None]:
        lost: tuple[type[BaseException], ...] = (CancelledError, ClosedClientError, *also_lost)
        self.check()
        if self._client.status != "running":
            raise ClusterLost(_SCHEDULER_LOST)
        try:
            yield
        except lost as error:
            raise ClusterLost(_SCHEDULER_LOST) from error


@contextmanager
def dask_cluster(scheduler: str | None, settings: RunSettings, blocks: int) -> Iterator[Cluster]:
    """Connect to `scheduler`, or start workers for a scan of so many `blocks`."""
    workers = settings.workers or useful_workers(blocks)
    with ExitStack() as stack:
        client = _connect(scheduler or stack.enter_context(local_cluster(workers)))
        stack.callback(client.close)
        yield Cluster(client, settings)


def _connect(scheduler: str | LocalCluster) -> Client:
    try:
        if isinstance(scheduler, str):
            get_address_host_port(scheduler)  # a Client that fails on this cannot be closed cleanly
        return Client(scheduler, set_as_default=False)
    except ValueError as error:
        raise InputError(scheduler, f"not a scheduler's address ({error})", "Write it as tcp://host:8786.") from None
    except OSError:
        raise ClusterLost(f"No Dask scheduler answers at {scheduler}. Start it, or leave --scheduler out.") from None
