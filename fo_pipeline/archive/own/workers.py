"""Who merges and puts a commit's chunks: the writer's own process, or others that must see the same archive."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

from fo_pipeline.archive.objects import Objects
from fo_pipeline.archive.own.manifest import Manifest, stored_manifest
from fo_pipeline.archive.own.merging import MergedBlock, merge_block, put_chunks
from fo_pipeline.storage import StorageError


class Workers(Protocol):
    """Other processes. A task stands for its value among the arguments of another."""

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any: ...

    def result(self, task: Any) -> Any: ...


class ThisProcess:
    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(*arguments)

    def result(self, task: Any) -> Any:
        return task


def merge_on_worker(objects: Objects, layout: Manifest, *arguments: Any) -> MergedBlock:
    _check_shared(objects, layout)
    return merge_block(objects, layout, *arguments)


def put_on_worker(objects: Objects, committed: Manifest, merged: MergedBlock) -> None:
    """The commit was made a moment ago, so a copy of the archive on the worker's own disk does not have it."""
    _check_shared(objects, committed)
    put_chunks(objects, merged)


def _check_shared(objects: Objects, wanted: Manifest) -> None:
    content = stored_manifest(objects)
    seen = None if content is None else Manifest.parse(content, objects.url)
    if seen is None or seen.identity != wanted.identity or seen.serial < wanted.serial:
        remedy = "Share it with every worker at that path or URL, or leave --scheduler out."
        raise StorageError(f"{objects.url}: the archive that the client writes is not there. {remedy}")
