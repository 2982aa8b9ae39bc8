"""What a Dask worker runs. It reads its own samples, and returns only sightings and events."""

from __future__ import annotations

import ctypes
import pickle
import platform
import uuid
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, cast

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from fo_pipeline import __version__, resolving, scanning
from fo_pipeline.archive import Archive, DataGoneError
from fo_pipeline.detect import Track
from fo_pipeline.errors import InputError
from fo_pipeline.events import Event, Mode
from fo_pipeline.measurements import Measurements
from fo_pipeline.rating.history import EventHistory, with_day
from fo_pipeline.scanning import Scan
from fo_pipeline.settings import Settings
from fo_pipeline.spans import Span

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's malloc.h


def pack(archive: Archive, settings: Settings) -> bytes:
    """What all tasks of a run share: pickled once by the client, and unpickled once by each worker."""
    run_id = uuid.uuid4()  # so that a worker never reuses what it cached about the archive in an earlier run
    return pickle.dumps((archive, settings, _build(settings), run_id))


def scan_block(job: bytes, block: Span) -> Scan:
    archive, settings = _unpack(job)
    return scanning.scan(archive, block.start, block.end, settings)


def resolve_opening(job: bytes, track: Track, modes: list[Mode]) -> Event | None:
    archive, settings = _unpack(job)
    return resolving.resolve_opening(archive, track, settings, modes)


def add_day(job: bytes, history: EventHistory, sightings: np.ndarray, past_losses: bool) -> EventHistory:
    archive, settings = _unpack(job)
    return with_day(cast(Measurements, _WhatIsLeft(archive)) if past_losses else archive, history, sightings, settings)


@dataclass(eq=False)  # hashable, as an archive is: what is learnt of measurements is cached by them
class _WhatIsLeft:
    """An archive that has no frames where its data are gone."""

    archive: Archive

    def __getattr__(self, name: str) -> Any:
        return getattr(self.archive, name)

    def read(self, start: np.datetime64, end: np.datetime64, **which: Any) -> xr.Dataset:
        try:
            return self.archive.read(start, end, **which)
        except DataGoneError:
            return self.archive.read(start, start, **which)


def tune_process() -> None:
    """Undo two defaults that slow a worker down."""
    threadpool_limits(1)  # Dask already fills the cores
    if platform.libc_ver()[0] == "glibc":
        # Dask has malloc hand every large array back to the kernel, and faulting them in again nearly doubles the time.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 256 << 20)


@lru_cache(maxsize=2)  # a backfill and the nightly audit
def _unpack(job: bytes) -> tuple[Archive, Settings]:
    archive, settings, build, _ = pickle.loads(job)
    if build != _build(settings):
        cause = f"it runs fo-pipeline {_build(settings)}, and the client {build}"
        raise InputError("a Dask worker", cause, "Install one version on both; on Kubernetes, `make deploy` does.")
    tune_process()
    return archive, settings


def _build(settings: Settings) -> str:
    return f"{__version__} ({settings.fingerprint()})"
