"""Errors that a user can act on. The command line prints them without a traceback."""

from __future__ import annotations


class PipelineError(Exception):
    """Base of every expected failure."""


class InputError(PipelineError, ValueError):
    """Input that cannot be used: says where, why, and what to do about it."""

    def __init__(self, where: object, cause: str, remedy: str) -> None:
        super().__init__(str(where), cause, remedy)  # the arguments travel when a worker pickles the error
        self.where, self.cause, self.remedy = str(where), cause, remedy

    def __str__(self) -> str:
        return f"{self.where}: {self.cause.rstrip('.')}. {self.remedy}"
