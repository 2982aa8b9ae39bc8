"""The public surface: its names, its checks on input, and its settings."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fo_pipeline as fo
from fo_pipeline.settings import read_sites
from tests.support.tones import recording_of, seconds_of, tone

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture
def data():
    seconds = seconds_of(90)
    return recording_of(seconds, tone(seconds, 0.8, 30, 99))


def test_every_public_name_resolves_and_none_loads_the_orchestration():
    script = (
        "import sys, fo_pipeline.location.rpca, fo_pipeline as fo\n"
        "assert all(callable(getattr(fo, name)) for name in fo.__all__)\n"
        "print(sorted({'prefect', 'distributed'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_a_type_checker_sees_every_public_name(tmp_path):
    program = "".join(f"reveal_type(fo.{name})\n" for name in fo.__all__)
    (tmp_path / "user.py").write_text(f"import fo_pipeline as fo\n{program}fo.analyse\n")
    printed = subprocess.run(
        [sys.executable, "-m", "mypy", tmp_path / "user.py"], cwd=ROOT, capture_output=True, text=True
    ).stdout
    assert printed.count('Revealed type is "def (') == len(fo.__all__), printed
    assert 'no attribute "analyse"' in printed


def test_the_papers_method_draws_its_own_matrix_and_weighs_no_other_evidence(data, monkeypatch):
    monkeypatch.delattr("fo_pipeline.location.fusion.weigh_evidence")
    (event,) = fo.analyze(data, method="paper")
    sparse = event.exhibits.sparse
    assert (sparse.first_s, sparse.step_s, sparse.values.shape[1]) == (0, pytest.approx(1 / 30), 301)
    assert sparse.rows[0].startswith(event.candidates[0].site)
    assert np.abs(sparse.values + event.exhibits.low_rank.values).max() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.rename(terminal="pmu"), "terminal, time"),
        (lambda data: data.drop_vars(["vm", "va"]), "no measurements"),
        (lambda data: data.assign(vm=data["vm"].drop_attrs()), "vm has no unit"),
        (lambda data: data.assign(va=data["va"].assign_attrs(units="grad")), "unknown unit 'grad'"),
        (lambda data: data.assign_coords(terminal=["a", "a", "b", "c"]), "same name"),
        (lambda data: data.drop_isel(time=range(100, 130)), "not evenly spaced"),
        (lambda data: data.assign_coords(time=np.arange(2700.0)), "datetime64"),
        (lambda data: data.isel(time=slice(300)), "too short"),
    ],
)
def test_a_bad_recording_is_refused_with_the_cause(data, spoil, message):
    with pytest.raises(fo.InputError, match=message):
        fo.analyze(spoil(data))


def test_sites_default_to_terminals_and_numbers_become_text(data):
    (event,) = fo.analyze(data.drop_vars(["site", "toward"]).assign_coords(terminal=[7, 8, 9, 10]))
    assert {candidate.site for candidate in event.candidates} == {"7", "8", "9", "10"}


def test_analysis_leaves_the_recording_as_it_was(data):
    data["vm"].values[0, 50] = 0
    before = data.copy(deep=True)
    fo.analyze(data)
    assert data.identical(before)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"onset": "2031-01-01"}, "outside the recording"),
        ({"onset": 30.0}, "not a time"),
        ({"method": "best"}, "method"),
    ],
)
def test_locate_refuses_bad_arguments(data, options, message):
    with pytest.raises(fo.InputError, match=message):
        fo.locate(data, **{"onset": "2026-03-01T00:00:30Z", **options})


def test_flags_win_over_the_environment_and_that_over_the_file(tmp_path, monkeypatch):
    (tmp_path / "sites.csv").write_text("site,area\nA,North\n")
    file = tmp_path / "settings.toml"
    file.write_text('method = "paper"\nsites = "sites.csv"\n[detection]\nmin_hz = 0.1\nmax_hz = 5\n')
    monkeypatch.setenv("FO_PIPELINE_DETECTION__MAX_HZ", "3")
    monkeypatch.setenv("FO_PIPELINE_METHOD", "paper")
    settings = fo.load_settings(file, {"method": "fused", "solver": None})
    assert (settings.method, settings.solver, settings.areas()) == ("fused", "fast", {"A": "North"})
    assert (settings.detection.min_hz, settings.detection.max_hz) == (0.1, 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("metod = 1", "metod"),
        ("[detection]\nmin_hz = 20\nmax_hz = 10", "below max_hz"),
        ("method =", "TOML"),
        ("[paper]\nxi = nan", "xi"),
    ],
)
def test_bad_settings_name_the_file_and_the_cause(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(fo.InputError, match=rf"bad\.toml.*{message}"):
        fo.load_settings(tmp_path / "bad.toml")


def test_only_what_can_change_an_answer_changes_the_fingerprint():
    usual = fo.Settings().fingerprint()
    assert fo.Settings(run={"block_hours": 6}, sites={"A": {"latitude": 1}}).fingerprint() == usual
    assert usual not in (
        fo.Settings(solver="exact_alm").fingerprint(),
        fo.Settings(sites={"A": {"area": "N"}}).fingerprint(),
    )


@pytest.mark.parametrize(("delimiter", "encoding"), [(",", "utf-8"), (";", "utf-8-sig"), ("\t", "utf-16")])
def test_a_site_table_is_read_as_spreadsheets_save_it(tmp_path, delimiter, encoding):
    rows = [("Site", "Area", "Latitude", "owner"), ("007", "Süd", "48.5", "x"), (), ("B", "", "", "")]
    (tmp_path / "sites.csv").write_text("\r\n".join(map(delimiter.join, rows)), encoding)
    sites = read_sites(tmp_path / "sites.csv")
    assert {name: (site.area, site.latitude) for name, site in sites.items()} == {
        "007": ("Süd", 48.5),
        "B": (None, None),
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,area\nA,N", "first row"),
        ("site,area\nA,N\nA,S", "line 3.*twice"),
        ("site,latitude\nA,91", "line 2.*latitude"),
    ],
)
def test_a_bad_site_table_names_the_line(tmp_path, text, message):
    (tmp_path / "sites.csv").write_text(text)
    with pytest.raises(fo.InputError, match=message):
        read_sites(tmp_path / "sites.csv")
