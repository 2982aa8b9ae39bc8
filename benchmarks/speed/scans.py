"""The scan and the locator alone, with no start-up."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from unittest import mock

from benchmarks.speed import inputs
from benchmarks.speed.cores import CORES, hold_to, workers_on
from benchmarks.speed.inputs import Archives, first_hours, seconds
from benchmarks.speed.rows import Row, at_least, at_most, ratio
from fo_pipeline.archive import Archive
from fo_pipeline.spans import Span
from fo_pipeline.times import duration


def on_dask(archives: Archives) -> Iterator[Row]:
    archive, hours = archives.day, archives.size.hours
    block, scan = duration(3600 * archives.size.block_hours), partial(inputs.scan, archives.day)
    with workers_on(CORES) as client:
        workers = list(client.nthreads())
        client.run(scan, first_hours(archive, 0.1))  # loads the compiled kernels

        def timed(task: Callable[[Span], object], count: int = 2, hours: float = hours) -> float:
            spans = first_hours(archive, hours).cut(block)
            return seconds(lambda: client.gather(client.map(task, spans, workers=workers[:count], pure=False)))

        # The first pass puts the files in the page cache.
        archives.read_s = min(timed(partial(inputs.only_read, archive, piece_s=each)) for each in (600, 600, 3600))
        two_s, bare_s, one_s = timed(scan), timed(partial(_scan_without_modes, archive)), timed(scan, 1)
        tenth_s = timed(scan, 1, tenth := hours // 10 or hours / 10)  # whole hours, which the scan reads in any case
    yield at_most("Scan without the modes, over only reading", bare_s, archives.read_s, 2)
    yield ratio("The modes, over only reading", two_s - bare_s, archives.read_s)
    yield at_least("Scan on one worker over two", one_s, two_s, 1.7)
    yield at_most("Scan of an hour, in a whole day over in a tenth of it", one_s / hours, tenth_s / tenth, 1.1)


def on_one_core(archives: Archives) -> Iterator[Row]:
    size = archives.size
    narrow, wide = (
        inputs.build_archive(archives.folder / f"{count}.zarr", terminals=count, hours=size.short_hours, events=1)
        for count in (size.terminals, 10 * size.terminals)
    )
    span = first_hours(narrow, size.short_hours)
    hold_to(CORES[:1])
    try:
        narrow_s, wide_s = (min(seconds(inputs.scan, each, span) for _ in range(3)) for each in (narrow, wide))
        yield at_least("SciPy's detector over the scan", seconds(inputs.scipy_detector, narrow, span), narrow_s, 10)
        yield at_most("Scan of ten times the terminals", wide_s, narrow_s, 11)
        for each, limit_s in ((narrow, 2), (wide, 30)):
            taken_s, figure = inputs.locating_seconds(each), f"Locating one event, {len(each.terminals)} terminals"
            yield Row(figure, f"{taken_s:.2f} s", f"under {limit_s} s", taken_s < limit_s)
    finally:
        hold_to(CORES)


def _scan_without_modes(archive: Archive, span: Span) -> None:
    with mock.patch("fo_pipeline.scanning.ModeMeter") as meter:
        meter.return_value.add, meter.return_value.modes = lambda *_: None, lambda *_: ()
        inputs.scan(archive, span)
