import numpy as np
import pytest
from scipy.signal import lsim

from fo_pipeline.location.paper.resonance import is_counter_intuitive, split_response
from fo_pipeline.simulate import synthetic_grid

GRID = synthetic_grid(3)
MODE_HZ = min(GRID.oscillatory_modes(), key=lambda mode: mode[1])[0]
SECONDS = np.arange(1201) / 30


def split(frequency_hz=MODE_HZ, kind="governor", site="Plant02", **options):
    residues = GRID.modes.shapes[0] * GRID.excitation(kind, site)
    return split_response(GRID.modes.poles, residues, frequency_hz, SECONDS, **options)


def rank(matrix):
    return np.linalg.matrix_rank(matrix, rtol=1e-10)


@pytest.mark.parametrize("frequency_hz", [MODE_HZ, 1.9])
def test_the_parts_add_up_to_the_integrated_response(frequency_hz):
    fine = np.arange(6001) / 600
    system = (GRID.a, GRID.b["governor"][:, [1]], GRID.c[0], np.zeros((len(GRID.buses), 1)))
    expected = lsim(system, np.sin(2 * np.pi * frequency_hz * fine), fine)[1][::20].T
    parts = split(frequency_hz)
    whole = (parts.resonance + parts.resonance_free)[:, :301]
    np.testing.assert_allclose(whole, expected, atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize("frequency_hz", [hz for hz, damping in GRID.oscillatory_modes() if damping < 0.1])
def test_the_resonance_has_rank_two_and_the_rest_does_not(frequency_hz):
    parts = split(frequency_hz)
    assert rank(parts.resonance) == rank(parts.closed_form) == 2
    assert rank(parts.resonance_free) > 10


def test_the_theorem_holds_for_each_mode_and_not_for_two():
    gaps = sorted(abs(hz - MODE_HZ) for hz, _ in GRID.oscillatory_modes())
    assert rank(split(kappa=np.pi * (gaps[1] + gaps[2])).resonance) == 4


def test_the_closed_form_holds_only_at_resonance():
    def error(parts):
        return np.linalg.norm(parts.closed_form - parts.resonance) / np.linalg.norm(parts.resonance)

    assert error(split()) < 0.03
    assert error(split(MODE_HZ + 0.03)) > 0.5


def test_resonance_misleads_where_the_rest_points_at_the_source():
    parts, source = split(kind="exciter", site="Plant01"), GRID.vicinity("Plant01", 0)
    assert is_counter_intuitive(parts.resonance, GRID.buses, source)
    assert not is_counter_intuitive(parts.resonance_free, GRID.buses, source)


def test_a_wider_vicinity_makes_a_case_intuitive():
    matrix = np.zeros((len(GRID.buses), 3))
    matrix[GRID.index("Plant01")], matrix[GRID.index("Sub01"), 1] = 0.5, -1
    assert is_counter_intuitive(matrix, GRID.buses, GRID.vicinity("Plant01", 0))
    assert not is_counter_intuitive(matrix, GRID.buses, GRID.vicinity("Plant01", 1))
