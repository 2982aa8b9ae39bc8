"""Which faults are worth a retry, and how one is put into words that are safe to store."""

from __future__ import annotations

import os
from dataclasses import dataclass

from distributed import KilledWorker

from fo_pipeline.archive import DataGoneError
from fo_pipeline.errors import PipelineError
from fo_pipeline.spans import Span
from fo_pipeline.storage import StorageError

_SECRETS = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
_SHORTEST_SECRET = 8
_LONGEST_MESSAGE = 500


@dataclass(frozen=True, order=True)
class Failure:
    """A block that could not be scanned, or the surroundings of an event that could not be located."""

    span: Span
    message: str
    passing: bool
    gone: bool = False  # the data were there once

    @classmethod
    def of(cls, span: Span, error: Exception) -> Failure:
        return cls(span, describe(error), is_passing(error), isinstance(error, DataGoneError))

    def __str__(self) -> str:
        return f"{self.span}: {self.message}"


class PartFailed(PipelineError):
    """A part was committed with failures recorded in it, or next to it."""

    def __init__(self, failures: list[Failure]) -> None:
        super().__init__(failures)
        self.failures = failures

    def __str__(self) -> str:
        return "; ".join(map(str, self.failures))


def is_passing(error: BaseException) -> bool:
    if isinstance(error, PartFailed):
        return any(failure.passing for failure in error.failures)
    return isinstance(error, StorageError | OSError | MemoryError | KilledWorker)


def describe(error: BaseException) -> str:
    if isinstance(error, KilledWorker):
        return "every worker that tried it died, perhaps for lack of memory"
    text = str(error) if isinstance(error, PipelineError) else f"{type(error).__name__}: {error}"
    for name in _SECRETS:  # S3 servers repeat the key in some of their errors
        if len(secret := os.environ.get(name, "")) >= _SHORTEST_SECRET:
            text = text.replace(secret, "[hidden]")
    return " ".join(text.split())[:_LONGEST_MESSAGE]
