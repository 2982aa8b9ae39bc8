"""Structs and cells taken apart into arrays of numbers, grids of text, and tables."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

_NAME_FIELD = re.compile(r"(?i)((pmu|station|bus|site|device)_?)?(name|label)|pmu|station|site|(pmu_?)?id(code)?")
_DEEPEST = 12
_TEXT, _NUMBERS = "UST", "fiubcMm"


@dataclass(frozen=True, eq=False)
class MatArray:
    path: tuple[str, ...]  # the structs that hold it, and its own name
    value: Any
    pmu: str = ""  # of the nearest struct that has a name, or is one of several
    own_from: int = 0  # where in the path that struct's fields begin

    @property
    def name(self) -> str:
        return self.path[-1]

    @property
    def dotted(self) -> str:
        return ".".join(self.path)

    def nearness(self, other: MatArray) -> int:
        """How many structs hold both."""
        pairs = zip(self.path[:-1], other.path[:-1], strict=False)
        return next((n for n, (a, b) in enumerate(pairs) if a != b), min(len(self.path), len(other.path)) - 1)

    def is_beside(self, other: MatArray) -> bool:
        """Not in another element of an array of structs."""
        return self.nearness(other) >= other.own_from


@dataclass
class Workspace:
    numbers: list[MatArray] = field(default_factory=list)  # of two dimensions
    texts: list[MatArray] = field(default_factory=list)  # the same, as objects
    tables: list[MatArray] = field(default_factory=list)
    others: list[str] = field(default_factory=list)  # what is none of these

    def add_fields(self, fields: Mapping[str, Any], holder: MatArray, *, is_one_of_several: bool = False) -> None:
        names = (_text(value) for key, value in fields.items() if _NAME_FIELD.fullmatch(key) and np.size(value) == 1)
        name = next(filter(None, names), "")
        if name.isdigit() or (is_one_of_several and not name):
            name = f"PMU {name or re.findall(r'[0-9]+', holder.name)[-1]}"
        pmu, own_from = (name, len(holder.path)) if name else (holder.pmu, holder.own_from)
        for key, value in fields.items():
            self._add(MatArray((*holder.path, str(key)), value, pmu, own_from))

    def _add(self, found: MatArray) -> None:
        value = found.value
        if isinstance(value, pd.DataFrame):
            self.tables.append(found)
        elif len(found.path) > _DEEPEST or not isinstance(value, np.ndarray):
            self.others.append(found.dotted)
        elif not value.size:
            return
        elif value.dtype.names:
            for element in _elements(found):
                fields = {key: element.value[key] for key in value.dtype.names}
                self.add_fields(fields, element, is_one_of_several=value.size > 1)
        elif (grid := np.atleast_2d(value.squeeze() if value.ndim > 2 else value)).ndim > 2:
            self.others.append(found.dotted)
        elif value.dtype.kind in _NUMBERS:
            self.numbers.append(_with(found, grid))
        elif value.dtype.kind in _TEXT or all(map(_is_one_cell, value.flat)):
            self.texts.append(_with(found, np.frompyfunc(_text, 1, 1)(grid.astype(object))))
        elif _are_vectors_of_one_length(value):
            self.numbers.append(_with(found, np.column_stack([cell.ravel() for cell in value.flat])))
        else:
            for element in _elements(found):
                inner = element.value
                if isinstance(inner, np.ndarray) and inner.dtype.names and inner.size == 1:
                    fields = {key: inner.flat[0][key] for key in inner.dtype.names}
                    self.add_fields(fields, element, is_one_of_several=value.size > 1)
                else:
                    self._add(element)


def workspace_of(variables: Mapping[str, Any]) -> Workspace:
    workspace = Workspace()
    workspace.add_fields(variables, MatArray((), None))
    return workspace


def _with(found: MatArray, value: Any) -> MatArray:
    return MatArray(found.path, value, found.pmu, found.own_from)


def _elements(found: MatArray) -> list[MatArray]:
    """Numbered as MATLAB does."""
    cells = found.value.ravel(order="F")
    names = [found.name] if len(cells) == 1 else [f"{found.name}({n + 1})" for n in range(len(cells))]
    return [
        MatArray((*found.path[:-1], name), cell, found.pmu, found.own_from)
        for name, cell in zip(names, cells, strict=True)
    ]


def _is_one_cell(cell: Any) -> bool:
    is_array = isinstance(cell, np.ndarray)
    return (cell.size <= 1 and cell.dtype.kind in _TEXT + "fiub") if is_array else isinstance(cell, str)


def _are_vectors_of_one_length(cells: np.ndarray) -> bool:
    return all(
        isinstance(cell, np.ndarray)
        and cell.dtype.kind in "fiuc"
        and max(cell.shape) == cell.size == cells.flat[0].size
        for cell in cells.flat
    )


def _text(cell: Any) -> str:
    if isinstance(cell, np.ndarray):
        cell = cell.item() if cell.size == 1 and cell.dtype.kind in _TEXT + "fiub" else ""
    if isinstance(cell, float):
        return "" if cell != cell else str(int(cell)) if cell.is_integer() else repr(cell)
    return " ".join(str(cell).replace("\0", "").split()) if isinstance(cell, str | int) else ""
