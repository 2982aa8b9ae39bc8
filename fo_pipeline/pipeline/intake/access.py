"""Getting at an export's files from any process, and telling a file that is out of reach from one that is bad."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, is_dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from fo_pipeline.errors import InputError
from fo_pipeline.readers.exports import Export


class NoAccessError(InputError):
    """The system would not hand over a file. That says nothing of its content, so it is worth trying again."""


def is_lack_of_access(error: BaseException | None) -> bool:
    """Only the system's own errors have a number: gzip and bz2 raise OSError for damage too."""
    if isinstance(error, NoAccessError) or (isinstance(error, OSError) and error.errno):
        return True
    return error is not None and is_lack_of_access(error.__context__)


@contextmanager
def telling_lack_of_access() -> Iterator[None]:
    """An error keeps its class on the way back from a worker, but not what caused it."""
    try:
        yield
    except InputError as error:
        if is_lack_of_access(error):
            raise NoAccessError(error.where, error.cause, error.remedy) from None
        raise


def anchored(export: Export) -> Export:
    """With full paths, since a worker has another working folder, and a PMU may be named after its file's folder."""
    return _anchored(export)


def _anchored(value: Any) -> Any:
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **{field.name: _anchored(getattr(value, field.name)) for field in fields(value)})
    if isinstance(value, dict):
        return {key: _anchored(item) for key, item in value.items()}
    if isinstance(value, partial):  # a member of a zip file is opened through that file
        return partial(value.func, *map(_anchored, value.args), **value.keywords)
    return value.absolute() if isinstance(value, Path) else value
