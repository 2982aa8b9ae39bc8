"""Grid files for tests."""

import numpy as np


def save_grid(grid, path):
    np.savez(
        path,
        bus=grid.buses,
        a=grid.a,
        c_vm=grid.c[0],
        c_va=grid.c[1],
        v0=grid.voltage,
        load_p=grid.load,
        branch=grid.branches,
        branch_y=grid.admittances,
        **{f"b_{kind}": columns for kind, columns in grid.b.items()},
        **{f"{kind}_bus": buses for kind, buses in grid.source_buses.items()},
    )
    return path
