"""Both RPCA solvers beside `pyrpca`, on one thread, on measurement matrices of simulated grids.

python -m benchmarks.solver [--quick]
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable

import numpy as np
from pyrpca import rpca_pcp_ialm
from threadpoolctl import threadpool_limits

from fo_pipeline.location.paper.matrix import measurement_matrix
from fo_pipeline.location.rpca import rpca
from fo_pipeline.settings import PaperSettings
from fo_pipeline.simulate import Forcing, Pmus, Scenario, synthetic_grid

SIZES = ((10, 30), (23, 60), (111, 30))  # machines, and frames a second
SOLVERS: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "`fast`": lambda matrix, xi: rpca(matrix, xi).sparse,
    "`exact_alm`": lambda matrix, xi: rpca(matrix, xi, "exact_alm").sparse,
    "`pyrpca`": lambda matrix, xi: np.asarray(rpca_pcp_ialm(matrix, xi, verbose=False)[1]),
}


def simulated_matrix(machines: int, rate: int) -> np.ndarray:
    grid = synthetic_grid(machines=machines)
    forcing = Forcing("exciter", grid.generators[1], 0.6, 10, 20, swing_mva=50)
    scenario = Scenario(grid, 21, [forcing], pmus=Pmus(currents=False, rate=rate))
    return measurement_matrix(scenario.recording(), scenario.at(forcing.start_s), PaperSettings()).values


def compare(matrix: np.ndarray) -> None:
    xi = max(matrix.shape) ** -0.5

    def objective(sparse: np.ndarray) -> float:
        return float(np.linalg.norm(matrix - sparse, "nuc") + xi * np.abs(sparse).sum())

    seconds, reached = {}, {}
    for name, solve in SOLVERS.items():
        started, sparse = time.process_time(), solve(matrix, xi)
        seconds[name], reached[name] = time.process_time() - started, objective(sparse)
    # With so slow a growth of its penalty, the independent solver stands for the optimum.
    optimum = objective(np.asarray(rpca_pcp_ialm(matrix, xi, rho=1.03, verbose=False)[1]))
    for name in SOLVERS:
        speed, gap = seconds["`pyrpca`"] / seconds[name], reached[name] / optimum - 1
        print(f"| {len(matrix)} x {matrix.shape[1]} | {name} | {seconds[name]:.2f} s | {speed:.1f}x | {gap:.0e} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="the smallest matrix only")
    sizes = SIZES[:1] if parser.parse_args().quick else SIZES
    print("| Matrix | Solver | CPU time | Speed over `pyrpca` | Objective above the optimum |\n|---|---|---|---|---|")
    with threadpool_limits(1):
        rpca(np.eye(3))  # one-off costs
        for machines, rate in sizes:
            compare(simulated_matrix(machines, rate))


if __name__ == "__main__":
    main()
