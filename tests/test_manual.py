"""The demo, and every example in the README and the docs, as a user would run them."""

import doctest
import importlib
import inspect
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main
from pydantic import BaseModel

import fo_pipeline as fo
from fo_pipeline.cli import build_app
from tests.support.command import BIN, fo_pipeline

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted((ROOT / "fo_pipeline").rglob("*.py"))
    if ">>> " in path.read_text()
]
PACKAGES = sorted((ROOT / "fo_pipeline").glob("*/**/__init__.py"))
by_name = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [(language, text) for language, text in found if language in languages]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    env = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    env |= {"PREFECT_HOME": str(folder / "prefect"), "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(["fo-pipeline", "demo"], cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return folder, env, done.stdout


def test_the_demo_finds_what_was_planted_and_writes_a_report(demo):
    folder, _, printed = demo
    events = fo.load_events(folder / "fo-demo" / "results")
    assert list(events["verdict"]) == [*["located"] * 4, "beyond"]
    for planted in ("no PMU.*beyond", "burst of noise.*no event", "ringdown.*no event", "mode, damped.*no source"):
        assert re.search(f"{planted}.*right$", printed, re.MULTILINE)
    assert events["site"][0] != events["largest_swing_site"][0]
    assert events["event_id"][0] in (folder / "fo-demo" / "report" / "index.html").read_text()


def test_the_demo_empties_no_folder_of_the_users(tmp_path):
    (tmp_path / "results").mkdir()
    assert "--output" in fo_pipeline("demo", "--output", tmp_path, expect=2).stderr
    assert (tmp_path / "results").exists()


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh", "python")], ids=lambda page: page.name)
def test_the_examples_run(demo, page):
    folder, env, _ = demo
    for language, text in blocks(page, "sh", "python"):
        command = ["bash", "-euo", "pipefail", "-c", text] if language == "sh" else [sys.executable, "-c", text]
        done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
        assert done.returncode == 0, f"{text}\n{done.stdout}\n{done.stderr}"


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_in_docstrings_run(demo, monkeypatch, module):
    monkeypatch.chdir(demo[0])
    failed, tried = doctest.testmod(importlib.import_module(module))
    assert tried
    assert not failed


@pytest.mark.parametrize("name", [name for name in fo.__all__ if name.islower()])
def test_a_public_function_explains_its_parameters_result_and_errors(name):
    function = getattr(fo, name)
    headings = [*inspect.signature(function).parameters, "Returns", "Raises", "Example"]
    assert [heading for heading in headings if f" {heading}:" not in function.__doc__] == []


def test_the_reference_is_up_to_date():
    assert (ROOT / "docs/reference.md").read_text() == runpy.run_path(ROOT / "docs/make_reference.py")["reference"]()


def test_no_line_of_the_help_is_cut_off():
    assert not re.search(r"\.\.\.$", fo_pipeline("--help", env={"COLUMNS": "80"}).stdout.partition("Commands")[2], re.M)


def test_commands_that_cannot_run_here_use_real_flags_and_modules():
    commands = typer.main.get_command(build_app()).commands
    lines = [line for page in PAGES for _, text in blocks(page, "console") for line in text.splitlines()]
    calls = [call.groups() for line in lines if (call := re.search(r"(?:\$|runner) fo-pipeline (\w+)(.*)", line))]
    assert len(calls) > 3
    for name, rest in calls:
        flags = {flag for parameter in commands[name].params for flag in parameter.opts}
        assert {word for word in shlex.split(rest, comments=True) if word.startswith("--")} <= flags, name
    modules = {name for page in PAGES for name in re.findall(r"python -m (\w+\.[\w.]*\w)", page.read_text())}
    assert {module.partition(".")[0] for module in modules} >= {"benchmarks", "fits", "studies"}
    for module in modules:
        assert (ROOT / f"{module.replace('.', '/')}.py").exists()


@by_name
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)]+)\)", page.read_text()):
        path, _, anchor = target.partition("#")
        linked = page.parent / path if path else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}, target


def test_every_setting_is_documented_with_its_default():
    def defaults(model, prefix=""):
        for name, value in model:
            if isinstance(value, BaseModel):
                yield from defaults(value, f"{name}.")
            else:
                text = (
                    f"{value:g}"
                    if isinstance(value, float)
                    else ", ".join(value)
                    if isinstance(value, tuple)
                    else value
                )
                yield prefix + name, str(text or "none")

    documented = re.findall(
        r"^\| `([\w.]+)` \| `?([^|`]+)`? \|", (ROOT / "docs" / "settings.md").read_text(), re.MULTILINE
    )
    assert dict(documented) == dict(defaults(fo.Settings()))


def test_the_architecture_page_names_every_part_and_public_name():
    text = (ROOT / "docs" / "architecture.md").read_text()
    parts = [*(ROOT / "fo_pipeline").glob("[!_]*.py"), *(path.parent for path in PACKAGES)]
    names = [f"{path.name}/" if path.is_dir() else path.name for path in parts]
    assert [name for name in (*names, *fo.__all__) if f"`{name}`" not in text] == []


def test_no_folder_holds_more_modules_than_a_reader_can_survey():
    assert [path.parent.name for path in PACKAGES if len(list(path.parent.glob("[!_]*.py"))) > 16] == []
