"""CSV ingest beside the least that it must do (pyarrow's parsing plus zarr's writing), and its peak memory by size.

python -m benchmarks.ingest [--quick]
"""

from __future__ import annotations

import argparse
import resource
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

from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.pipeline.intake.ingest import ingest
from fo_pipeline.readers import write_csv
from fo_pipeline.readers.exports import find_exports
from fo_pipeline.simulate import Pmus, Scenario, synthetic_grid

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
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="10 and 100 minutes of data, in place of 30 and 300")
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


if __name__ == "__main__":
    main()
