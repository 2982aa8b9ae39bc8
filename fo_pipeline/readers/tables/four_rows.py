"""The JSIS and ISO New England header: rows of names, types, units and descriptions. Also the writer of that layout."""

from __future__ import annotations

import csv
import io
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from urllib.parse import parse_qsl, urlencode

import numpy as np
import pyarrow as pa
import pyarrow.csv
import xarray as xr

from fo_pipeline.channels.columns import IGNORED, Column, Meaning
from fo_pipeline.channels.feed import Terminal
from fo_pipeline.channels.names import Siblings, meaning_of
from fo_pipeline.channels.terminals import site_of
from fo_pipeline.recording import validated

_WRITTEN_TYPES = {"vm": "VPM", "va": "VPA", "freq": "F", "im": "IPM", "ia": "IPA", "p": "P", "q": "Q", "stat": "STAT"}
_TYPES = {**{code: name for name, code in _WRITTEN_TYPES.items()}, "VM": "vm", "VA": "va", "IM": "im", "IA": "ia"}
_TYPES |= {"FREQ": "freq", "VMP": "vm", "VAP": "va", "IMP": "im", "IAP": "ia", "MW": "p", "MVAR": "q"}
_USELESS_TYPES = ("DF", "DFDT", "ROCOF", "RCF", "D", "DIG", "OTHER")


def is_channel_type(code: str) -> bool:
    return code.upper() in (*_TYPES, *_USELESS_TYPES)


def is_type_row(row: Sequence[str]) -> bool:
    codes = [cell.upper() for cell in row if cell and cell.upper() not in ("T", "TIME", "TYPE")]
    return any(code in _TYPES for code in codes) and 2 * sum(map(is_channel_type, codes)) > len(codes)


def four_row_columns(
    names: Sequence[str], types: Sequence[str], units: Sequence[str], descriptions: Sequence[str]
) -> dict[int, Column]:
    cells = list(zip_longest(names, types, units, descriptions, fillvalue=""))[: len(names)]
    siblings, repeats, seen = Siblings.of(names), Counter(names), Counter[tuple[str, str]]()
    columns: dict[int, Column] = {}
    for index, (name, code, unit, description) in enumerate(cells):
        variable, code = _TYPES.get(code.upper()), code.upper()
        if variable is None:
            columns[index] = Column(name=name, unit=unit, meaning=IGNORED if code in _USELESS_TYPES else None)
            continue
        seen[name, code] += 1
        is_terminal = repeats[name] > 1 or (site_of(name) and not name.upper().endswith(code))
        owner = name if seen[name, code] == 1 else f"{name} #{seen[name, code]}"
        meaning = Meaning(variable, owner) if is_terminal else _meaning(name, code, variable, siblings)
        key = f"{owner} {code}" if is_terminal else name
        columns[index] = Column(name=key, meaning=meaning, unit=unit, terminals=_described(description))
    return _with_angles_paired(columns)


def _meaning(name: str, code: str, variable: str, siblings: Siblings) -> Meaning:
    read = meaning_of(name, siblings)
    if read and read.variable in (variable, "magnitude", "angle"):
        return replace(read, variable=variable)
    return Meaning(variable, re.sub(rf"(?i)[\W_]+{code}$", "", name))


def _with_angles_paired(columns: dict[int, Column]) -> dict[int, Column]:
    """An angle whose name matches no magnitude belongs to the magnitude just before it."""
    owned = {(column.meaning.owner, column.meaning.variable) for column in columns.values() if column.meaning}
    for index, column in columns.items():
        angle, before = column.meaning, columns.get(index - 1, column).meaning
        if not angle or not before or (before.variable, angle.variable) not in (("vm", "va"), ("im", "ia")):
            continue
        if not {(angle.owner, before.variable), (before.owner, angle.variable)} & owned:
            columns[index] = replace(column, meaning=replace(before, variable=angle.variable, unit=angle.unit))
    return columns


def _described(description: str) -> tuple[Terminal, ...]:
    """The terminal, in a description that `write_csv` wrote."""
    labels = dict(parse_qsl(description))
    if not {"terminal", "site"} <= set(labels):
        return ()
    return (Terminal(labels["terminal"], labels["site"], labels.get("toward", "")),)


def write_csv(recording: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a recording as a four-row CSV with UTC stamps, which reads back with no options."""
    recording = validated(recording)
    stamps = np.datetime_as_string(recording["time"].values + np.timedelta64(500, "ns"), "us", "UTC")
    header, columns = [("Time", "T", "UTC", "Time")], [pa.array(stamps)]
    labels = zip(*(recording[name].values.tolist() for name in ("terminal", "site", "toward")), strict=True)
    arrays = {str(name): (array.values, array.attrs["units"]) for name, array in recording.data_vars.items()}
    for row, (terminal, site, toward) in enumerate(labels):
        description = urlencode({"terminal": terminal, "site": site, "toward": toward})
        shown = re.sub(r"^(?=[=+@-])", "'", " ".join(terminal.split()))  # a spreadsheet would run it as a formula
        for name, (values, unit) in arrays.items():
            if not np.isnan(values[row]).all():
                header.append((shown, _WRITTEN_TYPES[name], unit, description))
                columns.append(pa.array(values[row], from_pandas=True))
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(zip(*header, strict=True))
    with Path(path).open("wb") as file:
        file.write(text.getvalue().encode())
        options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
        pyarrow.csv.write_csv(pa.table(columns, list(map(str, range(len(columns))))), file, options)
