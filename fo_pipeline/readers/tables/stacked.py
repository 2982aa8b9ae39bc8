"""Columns from a row of names and perhaps one of descriptions, or from a row of PMUs and one of what each measures."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest

from fo_pipeline.channels.columns import Column
from fo_pipeline.channels.names import Siblings, meaning_of
from fo_pipeline.readers.tables.cells import TextRows, filled, is_unit_row
from fo_pipeline.readers.tables.table import filled_width
from fo_pipeline.recording import MEASURED


def named_columns(
    head: TextRows, row: int | None, first_row: int, names: list[str], units: dict[int, str]
) -> tuple[list[str], dict[int, Column]]:
    """The names in `row`, padded to the table's width, and a column with a key of its own for each."""
    labels = [("", name) for name in names]
    descriptions = {} if row is None else _descriptions(head, row, first_row, names)
    if row is not None and not descriptions and (rows := _two_rows(head, row, first_row, names)):
        labels = _stacked(*rows)
    seen: Counter[tuple[str, str]] = Counter()
    columns = {}
    for index, (scope, name) in enumerate(labels):
        seen[scope, name] += 1
        unit, description = units.get(index, ""), descriptions.get(index, "")
        columns[index] = Column(name=name, scope=scope, unit=unit, description=description, repeat=seen[scope, name])
    return names + [""] * (len(labels) - len(names)), columns


def _descriptions(head: TextRows, row: int, first_row: int, names: list[str]) -> dict[int, str]:
    """By column, from a row under names that need no second row to tell them apart, if it says more than variables."""
    if not all(names[1:]) or len(set(names)) < len(names):
        return {}
    for cells in (cells for cells in head[row + 1 : first_row] if not is_unit_row(cells)):
        siblings = Siblings.of(cells)
        meanings = [one for cell in cells if (one := meaning_of(cell, siblings)) and one.variable in MEASURED]
        if meanings and (_measured(names) or all(meaning.owner for meaning in meanings)):
            return dict(enumerate(cells))
    return {}


def _two_rows(head: TextRows, row: int, first_row: int, names: list[str]) -> tuple[Sequence[str], Sequence[str]] | None:
    """The upper and the lower, if the names alone do not tell the columns apart or say what they are."""
    repeats = len(set(filter(None, names))) < filled(names)
    if row + 1 < first_row and not is_unit_row(below := head[row + 1]):
        below = below[: filled_width(below)]
        if len(below) >= len(names) and (repeats or (_measured(below) and not _measured(names))):
            return names, below
    above = head[row - 1][: len(names)] if repeats and row else ()
    return (above, names) if filled(above) > 1 and len(set(_stacked(above, names))) == len(names) else None


def _stacked(upper: Sequence[str], lower: Sequence[str]) -> list[tuple[str, str]]:
    """The scope and the name of each column. A blank in the upper row is a cell merged with the one before it."""
    owner, labels = "", []
    for above, below in zip_longest(upper, lower, fillvalue=""):
        owner = above or owner
        labels.append((owner, below) if below else ("", above))
    return labels if _measured(lower) else [("", f"{owner} {name}".strip()) for owner, name in labels]


def _measured(names: Sequence[str]) -> bool:
    """Whether any of the names says by itself what it measures."""
    siblings = Siblings.of(names)
    return any((meaning := meaning_of(name, siblings)) and meaning.variable in MEASURED for name in names)
