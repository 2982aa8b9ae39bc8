"""Dask worker processes on this machine, for a run that was given no scheduler."""

from __future__ import annotations

import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker

import dask.config
from dask.system import CPU_COUNT
from distributed import LocalCluster
from distributed.system import MEMORY_LIMIT

_BYTES_A_WORKER = 2 * 10**9
_LOCAL_CONFIG = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
}


def useful_workers(blocks: int) -> int:
    """As many as the cores, the memory and the work allow."""
    return max(1, min(CPU_COUNT, MEMORY_LIMIT // _BYTES_A_WORKER, blocks))


@contextmanager
def local_cluster(workers: int) -> Iterator[LocalCluster]:
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_LOCAL_CONFIG))
        with _interrupts_held():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                memory_limit=0,  # near a limit a worker pauses to spill results; these hold none, and would stay paused
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,  # a task's error reaches the user through its result
            )
            stack.enter_context(cluster)
        yield cluster


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM, because a half-started cluster cannot be closed.

    Workers started meanwhile inherit a mask that hides Ctrl-C from them, so that the client alone ends them.
    """
    if sys.platform == "win32" or threading.current_thread() is not threading.main_thread():
        yield
        return
    _start_resource_tracker()  # starting it later would lift the mask
    caught: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _frame: caught.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])


def _start_resource_tracker() -> None:
    """It frees the semaphores of a worker that is ended in mid-task. It need not warn the user that it does."""
    filters = os.environ.get("PYTHONWARNINGS", "")
    os.environ["PYTHONWARNINGS"] = "ignore:resource_tracker"
    resource_tracker.ensure_running()
    os.environ["PYTHONWARNINGS"] = filters
