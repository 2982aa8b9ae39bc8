"""Write reference.md from the code: python docs/make_reference.py"""

from __future__ import annotations

import ast
import dataclasses
import inspect
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import typer.main

import fo_pipeline as fo
from fo_pipeline import events
from fo_pipeline.cli import build_app

_HEAD = """# Reference

Every public function, type and command. `python docs/make_reference.py` writes this page from the code. The examples
follow `import fo_pipeline as fo`, in a folder where `fo-pipeline demo` has run."""


def reference() -> str:
    public = [getattr(fo, name) for name in fo.__all__]
    parts = [one for one in vars(events).values() if dataclasses.is_dataclass(one)]
    commands = typer.main.get_command(build_app()).commands  # type: ignore[attr-defined]
    blocks = [_HEAD, "## Functions"]
    blocks += [block for one in public if inspect.isfunction(one) for block in _function(one)]
    blocks += ["## Types"]
    blocks += [block for one in dict.fromkeys([*public, *parts]) if inspect.isclass(one) for block in _type(one)]
    blocks += ["## Commands"]
    blocks += [block for name, command in commands.items() for block in _command(name, command)]
    return "\n\n".join(blocks) + "\n"


def _function(function: Callable[..., Any]) -> Iterator[str]:
    (definition,) = ast.parse(inspect.getsource(function)).body
    assert isinstance(definition, ast.FunctionDef)
    for argument in ast.walk(definition.args):
        if isinstance(argument, ast.arg):
            argument.annotation = None
    summary, *pairs = re.split(r"\n+(Args|Returns|Raises|Example):\n", inspect.getdoc(function) or "")
    sections = {name: inspect.cleandoc(f"\n{text}") for name, text in zip(pairs[::2], pairs[1::2], strict=True)}
    yield f"### `fo.{function.__name__}`"
    yield f"`fo.{function.__name__}({ast.unparse(definition.args)})`"
    yield summary
    yield _table(("Parameter", "Means"), _entries(sections["Args"]))
    yield f"**Returns.** {sections['Returns']}"
    yield _table(("Raises", "When"), _entries(sections["Raises"]))
    yield f"```pycon\n{sections['Example'].replace('>>> import fo_pipeline as fo' + chr(10), '')}\n```"


def _entries(section: str) -> list[tuple[str, str]]:
    return [(f"`{name}`", text) for name, text in re.findall(r"^(\w+): (.*(?:\n .*)*)", section, re.MULTILINE)]


def _type(kind: type) -> Iterator[str]:
    yield f"### `{kind.__name__}`"
    yield inspect.getdoc(kind) or ""
    if dataclasses.is_dataclass(kind):
        if kind.__base__ and kind.__base__ is not object:
            yield f"It also has every field of `{kind.__base__.__name__}`."
        fields = re.findall(r"^    (\w+): (.*?)(?: = .*?)?(?:  # (.*))?$", inspect.getsource(kind), re.MULTILINE)
        yield _table(("Field", "Type", "Note"), [(f"`{name}`", f"`{hint}`", note) for name, hint, note in fields])


def _command(name: str, command: Any) -> Iterator[str]:
    yield f"### `fo-pipeline {name}`"
    yield inspect.cleandoc(command.help)
    records = (parameter.get_help_record(typer.Context(command)) for parameter in command.params)
    yield _table(("Option", "Means"), [(f"`{usage}`", text) for usage, text in records])


def _table(header: tuple[str, ...], rows: list[Any]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        "| " + " | ".join(" ".join(cell.split()).replace("|", r"\|") for cell in row) + " |" for row in lines
    )


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(reference())
