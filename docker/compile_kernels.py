"""Compile the kernels into the image, by analysing small recordings of each kind that reaches them."""

import gc
import logging
import sys

from numba.core.dispatcher import Dispatcher

import fo_pipeline as fo
from fo_pipeline.simulate import Forcing, Pmus, Scenario, synthetic_grid
from fo_pipeline.simulate.faults import draw_faults

DURATION_S = 900


def main() -> None:
    logging.disable(logging.WARNING)  # the gaps are planted, so that their kernels run
    grid = synthetic_grid(machines=6)
    forcing, faults = Forcing("governor", grid.generators[2], 0.9, 600, 180), draw_faults(grid.generators, DURATION_S)
    recording = Scenario(grid, DURATION_S, [forcing], pmus=Pmus(sites=grid.generators), faults=faults).recording()
    for data in (recording, recording.astype("float64"), recording.drop_vars(["im", "ia"])):
        fo.analyze(data)

    kernels = [one for one in gc.get_objects() if issubclass(type(one), Dispatcher)]
    kernels = [one for one in kernels if one.py_func.__module__.startswith("fo_pipeline.")]
    compiled = sum(sum(one.stats.cache_misses.values()) for one in kernels)
    print(f"Compiled {compiled} forms of {len(kernels)} kernels.")
    if unused := sorted(one.py_func.__name__ for one in kernels if not one.signatures):
        print(f"Not reached, and left to compile on first use: {', '.join(unused)}.", file=sys.stderr)


if __name__ == "__main__":
    main()
