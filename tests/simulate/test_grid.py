import numpy as np
import pytest

from fo_pipeline.errors import InputError
from fo_pipeline.simulate import load_grid, synthetic_grid
from fo_pipeline.simulate.dynamics import Dynamics, draw_machines
from fo_pipeline.simulate.network import draw_network, solve_power_flow
from tests.support.grids import save_grid


@pytest.mark.parametrize("seed", range(12))
def test_grids_are_stable_meshed_lossy_and_lightly_damped(seed):
    grid = synthetic_grid(seed, None)
    common_angle, *others = np.sort(np.linalg.eigvals(grid.a).real)[::-1]
    assert abs(common_angle) < 1e-7
    assert max(others) < -0.01
    assert 0.02 <= min(damping for _, damping in grid.oscillatory_modes(0.15, 0.75)) <= 0.06
    assert len(grid.branches) > len(grid.buses)
    assert np.isfinite(list(grid.hops(grid.buses[0]).values())).all()
    assert (grid.admittances[:, 0, 0].real > 0).all()
    assert len({place.area for place in grid.places.values()}) >= 2


def test_the_seed_sets_size_and_topology():
    assert len({len(synthetic_grid(seed, None).buses) for seed in range(6)}) > 2
    assert not np.array_equal(synthetic_grid(0).branches, synthetic_grid(1).branches)
    np.testing.assert_array_equal(synthetic_grid(0).a, synthetic_grid.__wrapped__(0).a)


def test_the_model_is_linearised_at_an_equilibrium():
    rng = np.random.default_rng(0)
    network = draw_network(rng, 8)
    voltage = solve_power_flow(network, np.full(8, 1.03))
    dynamics = Dynamics(network, draw_machines(rng, 8), voltage, np.ones(len(voltage)))
    np.testing.assert_allclose(dynamics.equations(dynamics.equilibrium[None]), 0, atol=1e-8)


def test_transfer_equals_the_resolvent():
    grid = synthetic_grid()
    direct = grid.c @ np.linalg.solve(2j * np.pi * 0.7 * np.eye(len(grid.a)) - grid.a, grid.b["exciter"][:, 2])
    np.testing.assert_allclose(grid.transfer("exciter", grid.generators[2], 0.7), direct, atol=1e-9)


def test_vicinity_and_acceptable_answers():
    grid = synthetic_grid()
    assert grid.vicinity("Plant01", 0) == {"Plant01"}
    assert grid.vicinity("Plant01", 1) == {"Plant01", "Sub01"}
    assert grid.acceptable_answers("Plant01", grid.buses) == {"Plant01"}
    assert grid.acceptable_answers("Plant01", ["Sub01", "Plant05"]) == grid.vicinity("Plant01", 2)


def test_a_grid_file_gives_the_same_grid(tmp_path):
    grid = synthetic_grid()
    loaded = load_grid(save_grid(grid, tmp_path / "grid.npz"))
    assert loaded.buses == grid.buses
    np.testing.assert_allclose(
        loaded.transfer("load", grid.sources("load")[1], 0.4), grid.transfer("load", grid.sources("load")[1], 0.4)
    )


def test_bad_input_is_explained(tmp_path):
    np.savez(tmp_path / "other.npz", a=np.eye(2))
    (tmp_path / "text.npz").write_text("no")
    for name in ("other.npz", "text.npz", "absent.npz"):
        with pytest.raises(InputError, match="not a grid file"):
            load_grid(tmp_path / name)
    with pytest.raises(InputError, match="not a bus"):
        synthetic_grid().hops("Nowhere")
    with pytest.raises(InputError, match="no exciter"):
        synthetic_grid().excitation("exciter", "Sub01")
    with pytest.raises(InputError, match="four machines"):
        synthetic_grid(0, 3)
