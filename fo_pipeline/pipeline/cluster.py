"""The Dask cluster of one run: an existing one, or worker processes on this machine."""

from __future__ import annotations

import logging
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, Future, LocalCluster
from distributed.client import ClosedClientError
from distributed.comm import get_address_host_port
from distributed.system import MEMORY_LIMIT

from fo_pipeline.errors import InputError, PipelineError
from fo_pipeline.settings import RunSettings

_BYTES_A_WORKER = 2 * 10**9
_POLL_S = 0.5
_RECOUNT_S = 5.0
_SCHEDULER_LOST = "The Dask scheduler was lost. What was committed is kept: rerun to finish."
_LOCAL_CONFIG = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    # Dask's default makes the allocator hand back and fault in every large array.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


class ClusterLost(PipelineError):
    """No more work can be done in this run."""


class Cluster:
    """Submit and wait from any thread. Every wait ends when the run is stopped or the scheduler is gone."""

    def __init__(self, client: Client, settings: RunSettings) -> None:
        self._client, self._patience_s = client, settings.worker_wait_s
        self._stopped = threading.Event()
        self._threads, self._counted, self._last_staffed = 0, -float("inf"), time.monotonic()

    def submit(self, function: Callable[..., Any], *arguments: Any, name: str, priority: float) -> Future:
        with self._connection():
            # A key of its own, or Dask would answer a retry with the failure that it remembers.
            return self._client.submit(function, *arguments, key=f"{name}-{uuid.uuid4().hex}", priority=priority)

    def outcome(self, future: Future) -> Any:
        """The task's value, or the exception that it raised."""
        while True:
            with self._connection():
                with suppress(TimeoutError):
                    future.exception(timeout=_POLL_S)
                if future.done():
                    return future.exception() if future.status == "error" else future.result()

    def threads(self) -> int:
        """How many tasks can run at once, as last counted."""
        now = time.monotonic()
        if now - self._counted > _RECOUNT_S:
            with self._connection(OSError):
                self._threads, self._counted = sum(self._client.nthreads().values()), now
        if self._threads:
            self._last_staffed = now
        elif now - self._last_staffed > self._patience_s:
            raise ClusterLost(f"The Dask cluster has had no worker for {self._patience_s:g} s. Start one and rerun.")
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
        lost = (CancelledError, ClosedClientError, *also_lost)
        self.check()
        if self._client.status != "running":
            raise ClusterLost(_SCHEDULER_LOST)
        try:
            yield
        except lost as error:
            raise ClusterLost(_SCHEDULER_LOST) from error


@contextmanager
def dask_cluster(scheduler: str | None, settings: RunSettings, blocks: int) -> Iterator[Cluster]:
    """Connect to `scheduler`, or start as many workers as the cores, the memory and a scan of `blocks` can use."""
    workers = settings.workers or max(1, min(CPU_COUNT, MEMORY_LIMIT // _BYTES_A_WORKER, max(blocks, 2)))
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


@contextmanager
def local_cluster(workers: int) -> Iterator[LocalCluster]:
    with (
        dask.config.set(_LOCAL_CONFIG),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            memory_limit=0,  # near a limit a worker pauses to spill results, but these hold none and would never resume
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,  # a task's error reaches the user through its result
        ) as cluster,
    ):
        yield cluster
