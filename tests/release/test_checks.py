"""The checks on a release can fail: additions pass, and removals, renames and new demands do not."""

import copy
import json
import subprocess
import tomllib
from dataclasses import make_dataclass

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import typer
from typer.testing import CliRunner

import fo_pipeline as fo
from tests.release import freeze, outputs, sample, surface


def breaks(describe, before, after):
    return surface.broken({"it": describe(before)}, {"it": describe(after)})


def test_the_past_releases_are_frozen():
    assert {"0.1.0", "0.2.0"} <= {release.name for release in sample.RELEASES}


def test_the_version_is_above_that_of_every_frozen_release():
    def numbers(version):
        return [int(part) for part in version.split(".")]

    assert [release.name for release in sample.RELEASES if numbers(release.name) >= numbers(fo.__version__)] == []


def test_freezing_notices_a_changed_product(tmp_path):
    (tmp_path / "fo_pipeline").mkdir()
    (tmp_path / "fo_pipeline/old.py").touch()
    author = ("-c", "user.name=Ann", "-c", "user.email=ann@example.com", "-c", "commit.gpgsign=false")
    for step in (["init"], ["add", "."], [*author, "commit", "--message=Begin"]):
        subprocess.run(["git", *step], cwd=tmp_path, capture_output=True, check=True)
    (tmp_path / "notes.txt").touch()
    assert freeze.changes_since("HEAD", tmp_path) == []
    for name in ("old.py", "new.py"):
        (tmp_path / "fo_pipeline" / name).write_text("changed = True")
    assert freeze.changes_since("HEAD", tmp_path) == ["fo_pipeline/old.py", "fo_pipeline/new.py"]


@pytest.mark.parametrize("release", sample.RELEASES, ids=lambda folder: folder.name)
def test_losing_any_released_name_is_noticed(release):
    released = tomllib.loads((release / "surface.toml").read_text())
    today = copy.deepcopy(released) | {"sql a_later_table": {"damping": ["DOUBLE"]}}
    assert surface.broken(released, today) == []
    for subject, members in released.items():
        assert surface.broken({subject: members}, {}) == [f"{subject} is gone"]
        for name in members:
            rest = {other: traits for other, traits in members.items() if other != name}
            assert surface.broken({subject: members}, {subject: rest}) == [f"{subject}: {name} is gone"]


@pytest.mark.parametrize(
    ("function", "problem"),
    [
        (lambda a, b=1, d=0, *, c=2, e=0: None, None),
        (lambda a=0, b=1, c=2: None, None),
        (lambda a, b=1: None, "c is gone"),
        (lambda a, renamed=1, *, c=2: None, "b is gone"),
        (lambda a, d=0, b=1, *, c=2: None, "b lost 'position 1'"),
        (lambda a, *, b=1, c=2: None, "b lost 'position 1'"),
        (lambda a, /, b=1, *, c=2: None, "a lost 'by name'"),
        (lambda a, b=3, *, c=2: None, "b lost 'default 1'"),
        (lambda a, b=1, *, c=2, d: None, "d is new and required"),
    ],
)
def test_a_change_of_parameters(function, problem):
    assert breaks(surface.parameters, lambda a, b=1, *, c=2: None, function) == [f"it: {problem}"] * bool(problem)


def test_a_change_to_a_nested_type():
    def outer(*names):
        return make_dataclass(
            "Outer", [("items", tuple[make_dataclass("Inner", [(n, int) for n in names]), ...] | None)]
        )

    assert breaks(surface.fields, outer("a"), outer("b", "a")) == []
    assert breaks(surface.fields, outer("a"), outer("b")) == ["it: items.a is gone"]


@pytest.mark.parametrize(
    ("option", "problems"),
    [
        (typer.Option(5, "--wait", "-w", min=0), []),
        (typer.Option(5, "--patience", min=1, max=9), ["--wait is gone"]),
        (typer.Option(5, "--wait", min=2, max=9), ["--wait must now be at least 2"]),
        (typer.Option(5, "--wait", min=1, max=8), ["--wait must now be at most 8"]),
        (typer.Option(..., "--wait", min=1, max=9), ["--wait lost 'default 5'", "--wait is now required"]),
    ],
)
def test_a_change_to_a_flag(option, problems):
    def describe(option):
        def command(wait: int = option): ...

        app = typer.Typer(add_completion=False, rich_markup_mode=None)
        app.command()(command)
        return surface.options(CliRunner().invoke(app, ["--help"]).output)

    assert breaks(describe, typer.Option(5, "--wait", min=1, max=9), option) == [f"it: {text}" for text in problems]


@pytest.mark.parametrize(
    ("document", "problems"),
    [
        ([{"site": None, "ranks": [{"rank": 1.5, "new": 0}], "new": 0}], []),
        ([{"site": "Elm", "ranks": [{"place": 1}]}], ["it: ranks.rank is gone"]),
        ([{"site": 7, "ranks": [{"rank": 1}]}], ["it: site now holds number"]),
        ({"site": "Elm", "ranks": [{"rank": 1}]}, ["it: . now holds object"]),
    ],
)
def test_a_change_to_json(document, problems):
    assert breaks(outputs.json_fields, [{"site": "Elm", "ranks": [{"rank": 1}]}], document) == problems


def test_a_setting_that_is_no_longer_accepted_is_noticed():
    (negative,) = surface.refused({"paper.window_s": [fo.Settings().paper.window_s, -1]})
    (unknown,) = surface.refused({"paper.no_such_key": [1]})
    assert negative.startswith("paper.window_s = -1")
    assert unknown.startswith("paper.no_such_key = 1")


def test_a_trace_of_a_machine_is_found_in_parquet_and_in_logs(tmp_path):
    pq.write_table(pa.table({"archive": ["/home/ann/pmu.zarr"]}), tmp_path / "part.parquet", compression="zstd")
    (tmp_path / "log.json").write_text(json.dumps({"host": "control-room", "url": "s3://tests/results"}))
    (tmp_path / "inbox.refused").write_text("/srv/exports/a.csv: no time column")
    found = sample.traces_of_a_machine(tmp_path, ["control-room"])
    assert found == {"inbox.refused": ["/srv/"], "log.json": ["control-room"], "part.parquet": ["/home/"]}
