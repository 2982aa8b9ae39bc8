"""Hold processes to cores, so that one worker cannot borrow the other's."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from distributed import Client

from fo_pipeline.pipeline.on_dask.local_cluster import local_cluster
from fo_pipeline.pipeline.on_dask.work import tune_process

CORES = sorted(os.sched_getaffinity(0))[:2]


def hold_to(cores: list[int]) -> None:
    tune_process()
    for thread in psutil.Process().threads():
        with suppress(ProcessLookupError):
            os.sched_setaffinity(thread.id, cores)


@contextmanager
def workers_on(cores: list[int]) -> Iterator[Client]:
    """A worker on each core. The client and the scheduler share those cores."""
    with local_cluster(len(cores)) as cluster, Client(cluster, set_as_default=False) as client:
        for worker, core in zip(client.nthreads(), cores, strict=True):
            client.run(hold_to, [core], workers=[worker])
        hold_to(cores)
        try:
            yield client
        finally:
            hold_to(CORES)


def forget_peak() -> None:
    """Have the kernel reset this process's peak, or an earlier part of a benchmark would hide a later one's."""
    Path("/proc/self/clear_refs").write_text("5")


def peak_bytes(pid: int | str = "self") -> int:
    """The kernel keeps each process's peak, so none is missed between looks."""
    return 1024 * int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0])
