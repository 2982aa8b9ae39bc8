"""The speed and memory of an audit of one day: 100 terminals, five variables, 30 frames a second, 20 events.

    python -m benchmarks.audit [--quick]

It needs two idle cores, Linux, and about 4 GB of temporary disk, which it frees.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import psutil
from distributed import Client

from benchmarks import audit_inputs as inputs
from benchmarks.audit_inputs import first_hours, seconds
from fo_pipeline.archive import Archive
from fo_pipeline.pipeline.on_dask.local_cluster import local_cluster
from fo_pipeline.pipeline.on_dask.work import tune_process
from fo_pipeline.results import event_records
from fo_pipeline.settings import RunSettings
from fo_pipeline.spans import Span, iso
from fo_pipeline.times import duration

Row = tuple[str, str, str, bool | None]  # figure, measured, target, met
CORES = sorted(os.sched_getaffinity(0))[:2]


@dataclass(frozen=True)
class Size:
    hours: float = 24
    terminals: int = 100
    events: int = 20
    block_hours: int = RunSettings().block_hours
    short_hours: float = 0.5  # for SciPy's detector, and for ten times the terminals


QUICK = Size(hours=2, terminals=30, events=2, block_hours=1, short_hours=1 / 3)


def scan_rows(archive: Archive, size: Size) -> tuple[list[Row], float]:
    """The figures of the scan on Dask workers, each held to a core; and the time to only read."""
    day, variables = first_hours(archive, size.hours), inputs.scanned_variables(archive)
    block = duration(3600 * size.block_hours)
    blocks = day.cut(block)
    scan, read = partial(inputs.scan, archive), partial(inputs.only_read, archive, variables=variables)
    with local_cluster(2) as cluster, Client(cluster) as client:
        workers = list(client.nthreads())
        for worker, core in zip(workers, CORES, strict=True):
            client.run(_hold_to, [core], workers=[worker])
        client.run(scan, first_hours(archive, 0.1))  # loads the compiled kernels

        def timed(task: Callable[[Span], object], spans: list[Span], count: int) -> float:
            return seconds(lambda: client.gather(client.map(task, spans, workers=workers[:count], pure=False)))

        timed(read, blocks, 2)  # so that every run finds the files in the page cache
        read_s = min(timed(partial(read, piece_s=piece_s), blocks, 2) for piece_s in (600, 3600))
        two_s, one_s = timed(scan, blocks, 2), timed(scan, blocks, 1)
        base_hours = size.hours // 10 or size.hours / 10  # whole hours, which the scan reads in any case
        base_s, tenfold_s = (timed(scan, first_hours(archive, n * base_hours).cut(block), 1) for n in (1, 10))
    return [
        _at_most(f"Scan over reading {', '.join(variables)}", two_s, read_s, 4),
        _at_least("Scan on one worker over two", one_s, two_s, 1.7),
        _at_most("Scan of ten times the span", tenfold_s, base_s, 11),
    ], read_s


def single_core_rows(archive: Archive, size: Size, folder: Path) -> Iterator[Row]:
    many = 10 * size.terminals
    wide = inputs.build_archive(folder / "wide.zarr", terminals=many, hours=size.short_hours, events=1)
    narrow = inputs.build_archive(folder / "narrow.zarr", terminals=size.terminals, hours=size.short_hours, events=1)
    span, variables = first_hours(narrow, size.short_hours), inputs.scanned_variables(archive)
    _hold_to(CORES[:1])
    try:
        narrow_s, wide_s = (min(seconds(inputs.scan, each, span) for _ in range(3)) for each in (narrow, wide))
        yield _at_least(
            "SciPy's detector over the scan", seconds(inputs.scipy_detector, narrow, span, variables), narrow_s, 10
        )
        yield _at_most("Scan of ten times the terminals", wide_s, narrow_s, 11)
        for each, limit_s in ((narrow, 2), (wide, 30)):
            taken_s = inputs.locating_seconds(each)
            figure = f"Locating one event, {len(each.terminals)} terminals"
            yield figure, f"{taken_s:.2f} s", f"under {limit_s} s", taken_s < limit_s
    finally:
        _hold_to(CORES)


def audit_rows(archive: Archive, size: Size, folder: Path, read_s: float) -> Iterator[Row]:
    """The command as a user runs it. The first run also creates Prefect's database."""
    two_s, peak = _audit(folder, "two", size, "--workers=2")
    found = len(event_records(folder / "two"))
    yield "Events found", f"{found}", f"{size.events}", found == size.events
    yield "Whole audit, start-up included", f"{two_s:.0f} s, {two_s / read_s:.1f}x the read", "about 60 s", None
    one_s, _ = _audit(folder, "one", size, "--workers=1", cores=CORES[:1])
    again_s, _ = _audit(folder, "again", size, "--workers=2")
    yield "Whole audit on one core over two", _ratio(one_s, again_s), "", None
    _, tenth_peak = _audit(
        folder, "tenth", size, "--workers=2", f"--end={iso(first_hours(archive, size.hours / 10).end)}"
    )
    yield "Peak memory of a worker", f"{peak / 1e9:.2f} GB", "under 1.5 GB", peak < 1.5e9
    yield "The same at a tenth of the span", f"{tenth_peak / 1e9:.2f} GB", "about the same", None


def _audit(folder: Path, results: str, size: Size, *options: str, cores: list[int] = CORES) -> tuple[float, int]:
    """Seconds, and the most bytes that a worker held."""
    command = [str(Path(sys.executable).with_name("fo-pipeline")), "audit", *options]
    command += [f"--archive={folder / 'day.zarr'}", f"--results={folder / results}"]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    environment |= {"PREFECT_HOME": str(folder / "prefect"), "FO_PIPELINE_RUN__BLOCK_HOURS": str(size.block_hours)}
    started, peak = time.perf_counter(), 0
    _hold_to(cores)
    with subprocess.Popen(command, env=environment) as audit:
        _hold_to(CORES)
        while audit.poll() is None:
            peak = max([peak, *_worker_peaks(audit.pid)])
            with suppress(subprocess.TimeoutExpired):
                audit.wait(0.5)
    if audit.returncode:
        raise RuntimeError(f"the audit exited with {audit.returncode}")
    return time.perf_counter() - started, peak


def _worker_peaks(client_pid: int) -> Iterator[int]:
    """The kernel keeps each process's peak, so none is missed between looks."""
    with suppress(psutil.NoSuchProcess, OSError, IndexError):
        for child in psutil.Process(client_pid).children():
            if "--multiprocessing-fork" in child.cmdline():
                yield 1024 * int(Path(f"/proc/{child.pid}/status").read_text().split("VmHWM:")[1].split()[0])


def _hold_to(cores: list[int]) -> None:
    tune_process()
    for thread in psutil.Process().threads():
        with suppress(ProcessLookupError):
            os.sched_setaffinity(thread.id, cores)


def _ratio(over_s: float, under_s: float) -> str:
    return f"{over_s / under_s:.2f}x ({over_s:.2f} s / {under_s:.2f} s)"


def _at_most(figure: str, over_s: float, under_s: float, limit: float) -> Row:
    return figure, _ratio(over_s, under_s), f"{limit}x or less", over_s / under_s <= limit


def _at_least(figure: str, over_s: float, under_s: float, limit: float) -> Row:
    return figure, _ratio(over_s, under_s), f"{limit}x or more", over_s / under_s >= limit


def _show(rows: Iterable[Row]) -> None:
    for figure, measured, target, met in rows:
        print(f"| {figure} | {measured} | {target}{': MISSED' if met is not None and not met else ''} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="a small size that only shows that it runs")
    size = QUICK if parser.parse_args().quick else Size()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        archive = inputs.build_archive(
            folder / "day.zarr", terminals=size.terminals, hours=size.hours, events=size.events
        )
        print(
            f"{size.hours:g} h of {len(archive.terminals)} terminals\n\n| Figure | Measured | Target |\n|---|---|---|"
        )
        rows, read_s = scan_rows(archive, size)
        _show(rows)
        _show(single_core_rows(archive, size, folder))
        _show(audit_rows(archive, size, folder, read_s))


if __name__ == "__main__":
    main()
