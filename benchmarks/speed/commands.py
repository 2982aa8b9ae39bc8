"""Whole commands as a user runs them, start-up included."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.speed import inputs
from benchmarks.speed.cores import CORES, hold_to, peak_bytes
from benchmarks.speed.inputs import Archives, first_hours
from benchmarks.speed.rows import Row, at_least, at_most
from fo_pipeline.readers import write_csv
from fo_pipeline.results import event_records
from fo_pipeline.spans import iso

_COMMAND = str(Path(sys.executable).with_name("fo-pipeline"))
_EMPTY_FLOW = "import prefect; prefect.flow(lambda: None, name='empty')()"
_REPEATS = 3  # the first also creates Prefect's database


def start_up(archives: Archives) -> Iterator[Row]:
    folder = archives.folder
    short = inputs.build_archive(folder / "short.zarr", terminals=archives.size.terminals, hours=0.05, events=1)
    pairs = [
        (_audit(archives, "short")[0], _run(folder, sys.executable, "-c", _EMPTY_FLOW)[0]) for _ in range(_REPEATS)
    ]
    ours_s, empty_s = map(min, zip(*pairs, strict=True))
    yield at_most("Audit of 3 minutes, over an empty Prefect flow", ours_s, empty_s, 1.1)
    write_csv(short.read(short.start, short.end), export := folder / "short.csv")
    first_s, *later_s = (
        _run(folder, _COMMAND, "analyze", str(export), NUMBA_CACHE_DIR=str(folder / "kernels"))[0]
        for _ in range(_REPEATS)
    )
    yield at_most("First `analyze`, which compiles, over a later one", first_s, min(later_s), 3)


def whole_day(archives: Archives) -> Iterator[Row]:
    size, tenth = archives.size, first_hours(archives.day, archives.size.hours / 10)
    _, tenth_peak, _ = _audit(archives, "day", f"--end={iso(tenth.end)}")
    two_s, peak, found = _audit(archives, "day")
    yield Row("Events found", f"{found}", f"{size.events}", found == size.events)
    if archives.read_s:
        yield at_most("A day's whole audit, over only reading", two_s, archives.read_s, 6)
    yield at_least("The same on one core over two", _audit(archives, "day", cores=CORES[:1])[0], two_s, 1.7)
    yield _memory("Peak memory of a worker, for a day and for a tenth of it", peak, tenth_peak)


def busy_day(archives: Archives) -> Iterator[Row]:
    archives.build(quiet=0, busy=5 * archives.size.events)
    (busy_s, busy_peak, _), (quiet_s, quiet_peak, _) = (_audit(archives, name) for name in ("busy", "quiet"))
    yield at_most("A busy day over a quiet one", busy_s, quiet_s, 2)
    yield _memory("Peak memory of a worker on those days", busy_peak, quiet_peak)


def _memory(figure: str, peak: int, other: int) -> Row:
    return Row(figure, f"{peak / 1e9:.2f} and {other / 1e9:.2f} GB", "within a quarter", peak <= 1.25 * other)


def _audit(archives: Archives, name: str, *options: str, cores: list[int] = CORES) -> tuple[float, int, int]:
    """Seconds, the most bytes that a worker held, and the number of events."""
    with tempfile.TemporaryDirectory(dir=archives.folder) as results:
        stores = f"--archive={archives.folder / name}.zarr", f"--results={results}"
        block = {"FO_PIPELINE_RUN__BLOCK_HOURS": str(archives.size.block_hours)}
        taken = _run(archives.folder, _COMMAND, "audit", *stores, *options, cores=cores, **block)
        return *taken, len(event_records(results))


def _run(folder: Path, *command: str, cores: list[int] = CORES, **variables: str) -> tuple[float, int]:
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    environment |= {"PREFECT_HOME": str(folder / "prefect"), "PREFECT_SERVER_ANALYTICS_ENABLED": "false", **variables}
    started, peak = time.perf_counter(), 0
    hold_to(cores)
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(command, env=environment, stdout=log, stderr=log) as process,
    ):
        hold_to(CORES)
        while process.poll() is None:
            peak = max([peak, *_worker_peaks(process.pid)])
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.5)
        if process.returncode:
            log.seek(0)
            raise RuntimeError(f"{command} failed: {log.read()}")
    return time.perf_counter() - started, peak


def _worker_peaks(client_pid: int) -> Iterator[int]:
    with suppress(psutil.NoSuchProcess, OSError, IndexError):
        for child in psutil.Process(client_pid).children():
            if "--multiprocessing-fork" in child.cmdline():
                yield peak_bytes(child.pid)
