"""The Dask side of an ingest: workers parse exports and write chunks, and the client keeps the archive's books."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pyarrow as pa

from fo_pipeline import __version__
from fo_pipeline.errors import PipelineError
from fo_pipeline.pipeline.on_dask.cluster import Cluster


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
        if isinstance(outcome := self.cluster.outcome(task), Exception):
            raise outcome
        return outcome


def _run(version: str, function: Callable[..., Any], *arguments: Any) -> Any:
    if version != __version__:
        raise PipelineError(
            f"A Dask worker runs fo-pipeline {__version__}, and the client {version}. Install one on both."
        )
    pa.set_cpu_count(1)  # Dask already fills the cores
    return function(*arguments)
