"""The Dask side of an ingest: workers parse exports and write chunks, and the client keeps the archive's books."""

from __future__ import annotations

import socket
from collections.abc import Callable
from typing import Any

import pyarrow as pa
from distributed import KilledWorker, get_worker

from fo_pipeline import __version__
from fo_pipeline.errors import PipelineError
from fo_pipeline.pipeline.intake.access import NoAccessError
from fo_pipeline.pipeline.on_dask.cluster import Cluster, ClusterLost
from fo_pipeline.storage import StorageError


class OnCluster:
    """A cluster as the archive's `Workers`."""

    def __init__(self, cluster: Cluster) -> None:
        self.cluster, self._submitted = cluster, 0

    def submit(self, function: Callable[..., Any], *arguments: Any, later: bool = False) -> Any:
        """`later` yields to all other tasks, so that what is parsed is written before more is."""
        self._submitted += 1
        priority = -self._submitted if later else 0
        return self.cluster.submit(_run, __version__, function, *arguments, name=function.__name__, priority=priority)

    def result(self, task: Any) -> Any:
        if isinstance(outcome := self.cluster.outcome(task), KilledWorker):
            remedy = "Look at its log, and at its memory. What was committed is kept: rerun to finish."
            raise ClusterLost(f"Workers died on one task, the last of them {outcome.last_worker.address}. {remedy}")
        if isinstance(outcome, Exception):
            raise outcome
        return outcome


def _run(version: str, function: Callable[..., Any], *arguments: Any) -> Any:
    if version != __version__:
        raise PipelineError(
            f"A Dask worker runs fo-pipeline {__version__}, and the client {version}. Install one on both."
        )
    pa.set_cpu_count(1)  # Dask already fills the cores
    try:
        return function(*arguments)
    except StorageError as error:
        raise StorageError(f"On {_this_worker()}: {error}") from None
    except NoAccessError as error:
        remedy = "Check that every worker can read it at that path."
        raise NoAccessError(error.where, f"{error.cause} on {_this_worker()}", remedy) from None


def _this_worker() -> str:
    return f"the Dask worker {get_worker().address} of host {socket.gethostname()}"
