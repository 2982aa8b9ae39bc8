from dataclasses import replace

import numpy as np
import pytest

from fits.draws.noise import with_noise
from fo_pipeline.simulate import Forcing, synthetic_grid
from studies import paper as paper_study
from studies import paper_cases as cases

GRID = synthetic_grid(3)
CASE = cases.Case("test", GRID, Forcing("governor", "Plant02", 0.9, cases.REST_S, 80), 30, GRID.generators)


def test_noise_has_the_stated_ratio_and_is_shared_within_a_site():
    clean = replace(CASE, sites=["Sub03"]).scenario(currents=True).recording()
    noisy = with_noise(clean, 20, np.random.default_rng(0))
    for name in clean.data_vars:
        values = np.unwrap(clean[name].values, period=360) if name in ("va", "ia") else clean[name].values
        power = ((values - values[:, :1]) ** 2).mean(axis=1)
        np.testing.assert_allclose(power / (noisy - clean)[name].var("time"), 100, rtol=0.15)
    np.testing.assert_array_equal(noisy.vm[0], noisy.vm[1])


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_the_stated_share_of_the_topology_is_made_wrong(share):
    true = CASE.scenario(currents=True).recording()
    assert (
        cases.with_wrong_topology(true, GRID, share, np.random.default_rng(0)).toward != true.toward
    ).mean() == share


def test_seen_from_outside_the_nearest_pmu_is_the_one_across_the_border():
    sites, hops = cases.seen_from_outside(CASE).sites, GRID.hops(CASE.source)
    assert min(sites, key=hops.get) == sites[0]
    assert CASE.source not in sites


def test_the_energy_balance_finds_an_unmonitored_source_and_rpca_ignores_topology():
    study = paper_study.Study({paper_study.LARGE: [CASE]}, 1, (paper_study.PAPER, paper_study.CURRENTS), "fast", 0)
    header, true, *wrong = paper_study.wrong_topology(study)
    assert header[2] == "Energy balance by bus"
    assert true[2] == "100% (1/1)"
    assert {row[1] for row in wrong} == {true[1]}


def test_the_command_prints_every_table(shared, capsys):
    paper_study.main([str(shared / "grids"), "--quick", "--paper-only"])
    printed = capsys.readouterr().out
    assert [line[4:] for line in printed.splitlines() if line.startswith("###")] == list(paper_study.TABLES)
    assert "| 68-bus | Paper's method | 100% (2/2) | 100% (2/2) | 98% |" in printed
    assert "| Highest rank of the resonance part | 2 |" in printed


def test_a_folder_without_the_grids_is_refused(tmp_path):
    with pytest.raises(SystemExit, match=r"ieee68_paper\.npz: not a grid file"):
        paper_study.main([str(tmp_path)])
