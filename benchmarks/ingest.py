"""CSV ingest beside the least that it must do (pyarrow's parsing plus zarr's writing), its peak memory by size, and
a day of one-minute files on one Dask worker and on two.

python -m benchmarks.ingest [--quick]
"""

from __future__ import annotations

import argparse
import shutil
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pyarrow.csv
import zarr
from zarr.codecs import BloscCodec

from benchmarks.speed.cores import CORES, forget_peak, peak_bytes, workers_on
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.pipeline.intake.ingest import ingest
from fo_pipeline.readers import write_csv
from fo_pipeline.readers.exports import find_exports
from fo_pipeline.simulate import Pmus, Scenario, synthetic_grid
from fo_pipeline.times import duration

TERMINALS, VARIABLES, HEADER_ROWS, REPEATS = 50, 5, 4, 3


def write_export(path: Path, minutes: int) -> None:
    scenario = Scenario(synthetic_grid(machines=10), 60 * minutes, [], pmus=Pmus(max_terminals=TERMINALS))
    part = path.with_suffix(".part")
    with path.open("wb") as export:
        for number, piece in enumerate(scenario.pieces(minutes=10)):
            write_csv(piece, part)
            with part.open("rb") as rows:
                for _ in range(HEADER_ROWS if number else 0):
                    rows.readline()
                shutil.copyfileobj(rows, export)
    part.unlink()


def parse(path: Path) -> pyarrow.Table:
    return pyarrow.csv.read_csv(path, pyarrow.csv.ReadOptions(skip_rows=HEADER_ROWS, autogenerate_column_names=True))


def write_zarr(values: np.ndarray, folder: Path) -> None:
    """With the chunks and compression of the product's archives."""
    blosc = BloscCodec(cname="zstd", clevel=3, shuffle="bitshuffle")
    for variable in range(VARIABLES):
        data = values[variable::VARIABLES]
        zarr.create_array(folder / str(variable), data=data, chunks=(50, 9000), compressors=blosc, overwrite=True)


def ingest_afresh(path: Path, folder: Path) -> int:
    shutil.rmtree(folder, ignore_errors=True)
    (outcome,) = ingest(find_exports(path), folder, Mapping())
    if outcome.error:
        raise outcome.error
    return outcome.written.added


def best_times(jobs: dict[str, Callable[[], object]]) -> dict[str, np.ndarray]:
    """The least wall and CPU seconds of each job. They take turns, so that a busy spell hits all alike."""
    times: dict[str, list[tuple[float, float]]] = {name: [] for name in jobs}
    for _ in range(REPEATS):
        for name, job in jobs.items():
            wall, cpu = time.perf_counter(), time.process_time()
            job()
            times[name].append((time.perf_counter() - wall, time.process_time() - cpu))
    return {name: np.min(pairs, axis=0) for name, pairs in times.items()}


def compare_speed(path: Path, folder: Path) -> None:
    values = np.array([column.to_numpy() for column in parse(path).columns[1:]], np.float32)
    if ingest_afresh(path, folder / "archive") != values.size:
        raise SystemExit("ingest did not store every value")
    times = best_times(
        {
            "pyarrow parses": lambda: parse(path),
            "zarr writes": lambda: write_zarr(values, folder / "plain"),
            "ingest": lambda: ingest_afresh(path, folder / "archive"),
        }
    )
    print("| Step | Wall s | CPU s |\n|---|---|---|")
    for name, (wall, cpu) in times.items():
        print(f"| {name} | {wall:.2f} | {cpu:.2f} |")
    wall, cpu = times["ingest"] / (times["pyarrow parses"] + times["zarr writes"])
    print(f"| ingest over the other two (target: 2 or less) | {wall:.2f} | {cpu:.2f} |\n")


def peak_megabytes(path: Path, folder: Path) -> float:
    ingest_afresh(path, folder)
    return peak_bytes() / 1e6


def write_minutes(folder: Path, minutes: int) -> list[Path]:
    """Ten simulated minutes, over and over. A chunk holds five, so it gains nothing by that."""
    scenario = Scenario(synthetic_grid(machines=10), 600, [], pmus=Pmus(max_terminals=TERMINALS // 2))
    pieces, paths = list(scenario.pieces(minutes=1)), [folder / f"{minute:04}.csv" for minute in range(minutes)]
    for minute, path in enumerate(paths):
        piece = pieces[minute % 10]
        write_csv(piece.assign_coords(time=piece["time"] + duration(600 * (minute // 10))), path)
    return paths


def on_workers(paths: list[Path], folder: Path, cores: list[int]) -> tuple[float, int, float]:
    """Seconds, the values added, and the most megabytes that a worker or the client held. The workers are warm."""
    forget_peak()
    with workers_on(cores) as client:
        for some in (paths[:10], paths):
            shutil.rmtree(folder, ignore_errors=True)
            started = time.perf_counter()
            outcomes = list(ingest(find_exports(some), folder, Mapping(), scheduler=client.scheduler.address))
        taken_s, peaks = time.perf_counter() - started, [peak_bytes(), *client.run(peak_bytes).values()]
    return taken_s, sum(one.written.added for one in outcomes), max(peaks) / 1e6


def compare_workers(folder: Path, minutes: int) -> None:
    paths, archive = write_minutes(folder, minutes), folder / "archive"
    *_, tenth_mb = on_workers(paths[: minutes // 10], archive, CORES)
    (two_s, by_two, whole_mb), (one_s, by_one, _) = (on_workers(paths, archive, CORES[:count]) for count in (2, 1))
    if not by_one == by_two == minutes * 1800 * VARIABLES * (TERMINALS // 2):
        raise SystemExit("ingest did not store every value")
    print(f"\n{minutes:,} files on one worker over two: {one_s / two_s:.2f}x ({one_s:.1f} s / {two_s:.1f} s)")
    print(f"Peak memory of any process: {whole_mb:.0f} MB, and {tenth_mb:.0f} MB for a tenth of the files")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a third of the data")
    minutes = 10 if parser.parse_args().quick else 30
    # A fork server's children are fresh processes that do not inherit this one's peak.
    with (
        tempfile.TemporaryDirectory() as name,
        ProcessPoolExecutor(1, get_context("forkserver"), max_tasks_per_child=1) as pool,
    ):
        folder, rows = Path(name), []
        for length in (minutes, 10 * minutes):
            write_export(path := folder / "export.csv", length)
            if length == minutes:
                compare_speed(path, folder)
            peak = pool.submit(peak_megabytes, path, folder / "archive").result()
            rows.append(f"| {length} | {path.stat().st_size / 1e6:,.0f} | {peak:,.0f} |")
    print("| Minutes | File MB | Peak memory MB |\n|---|---|---|", *rows, sep="\n")
    with tempfile.TemporaryDirectory() as name:
        compare_workers(Path(name), 48 * minutes)


if __name__ == "__main__":
    main()
