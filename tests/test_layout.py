"""The code keeps to what docs/architecture.md says of it."""

import ast
import re
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SOURCE = ("fo_pipeline", "flows", "benchmarks", "fits", "studies")


def test_no_class_name_has_two_meanings():
    homes = defaultdict(list)
    for path in (path for folder in SOURCE for path in (ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(path.relative_to(ROOT).as_posix())
    assert homes["Event"] == ["fo_pipeline/events.py"]
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_the_architecture_page_names_every_layer_and_no_other():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    layers, beside = page.partition("| Layer of")[2].partition("## Words")[0].split("| Beside it")

    def named(table):
        return {name for row in table.splitlines()[2:] if row for name in re.findall(r"`(.+?)/?`", row.split("|")[1])}

    package = ROOT / "fo_pipeline"
    modules = {path.name for path in package.glob("[!_]*.py")}
    assert named(layers) == modules | {path.parent.name for path in package.glob("*/__init__.py")}
    assert named(beside) >= set(SOURCE[1:])
    assert [name for name in named(beside) if not (ROOT / name).exists()] == []
