"""What a file's path says: the PMU that it is of, and when it was written."""

from __future__ import annotations

import re
from pathlib import Path, PurePath
from urllib.parse import unquote

from fo_pipeline.readers.timestamps.dates import without_stamps

_SUFFIXES = re.compile(
    r"(?i)\.(csv|tsv|txt)\.\d+(\.gz)?$"  # as logs are rotated
    r"|(\.(snappy|zstd|gz|lz4)(?=\.parquet))?(\.[a-z]{2,7}|\.c37(118)?)?(\.(gz|bz2|xz))?$"
)
_JOB = re.compile(r"(?i)[0-9a-f]{8}(-?[0-9a-f]{4}){3}-?[0-9a-f]{12}")  # Spark and Arrow put it in each file's name
_PMU_KEY = re.compile(r"(?i)(the)?(id(code)?|(pmu|term(inal)?|device|sensor|(sub)?station|site|bus)[-_ ]?(id|name)?)")


def stem_of(path: PurePath) -> str:
    return _SUFFIXES.sub("", path.name, count=1)


def label_of(path: PurePath) -> str:
    """The file's name less its extensions, dates and part numbers. One that a program made up gives nothing.

    >>> label_of(PurePath("Elm_20260301_060000.csv.gz")), label_of(PurePath("part-0.snappy.parquet"))
    ('Elm', '')
    """
    stem = stem_of(path)
    if job := _JOB.search(stem):
        stem = stem[: job.start()]
    is_made_up = "=" in path.parent.name and re.fullmatch(r"(data|part)?[\d_.-]*", stem)
    return "" if is_made_up else without_stamps(stem)


def batch_of(path: PurePath) -> tuple[str, ...]:
    """What the names of files that were written together share: a job, or dates and part numbers."""
    stem = stem_of(path)
    if job := _JOB.search(stem):
        return (job[0],)
    label = label_of(path)
    numbers = re.findall(r"\d+", stem)
    for own in re.findall(r"\d+", label):
        if len(own) < 4 and own in numbers:  # it may number a phasor; a longer one may count the files
            numbers.remove(own)
    return tuple(numbers)


def pmu_name(path: PurePath, label: str | None = None) -> str:
    """A partition's `id=`, or else the file's label, or else the nearest folder's name that is not a date."""
    folders = (path.absolute() if isinstance(path, Path) else path).parent.parts[1:]
    pairs = [folder.split("=", 1) for folder in folders if "=" in folder]
    if ids := [f"{key} {value}" if value.isdigit() else value for key, value in pairs if _PMU_KEY.fullmatch(key)]:
        return unquote(" ".join(ids))
    names = (without_stamps(unquote(folder.rpartition("=")[2])) for folder in reversed(folders))
    own = label_of(path) if label is None else label
    return own or next((name for name in names if name and not name.isdigit()), "PMU")
