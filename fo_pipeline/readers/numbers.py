"""Numbers as people and spreadsheets write them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

MISSING = ["", ".", "-", "NA", "N/A", "n/a", "NaN", "nan", "NAN", "null", "NULL", "None", "#N/A", "#VALUE!", "Bad"]
_PLAIN = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_PLAIN_NUMBER = re.compile(_PLAIN)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{mark}\d\d\d?)*\{mark}\d{{3}}(?:[.,]\d*)?") for mark in ".,"}
_TRUTH = {"true": 1.0, "t": 1.0, "yes": 1.0, "false": 0.0, "f": 0.0, "no": 0.0}
_TIDY = str.maketrans({"\u2212": "-", "\u2013": "-", **dict.fromkeys("'\u2019\u00a0\u202f\u2009\u200b\"=")})


def number(text: str, decimal: str = ".") -> float:
    """The value of one cell, or NaN.

    >>> number("200.274,9", ","), number("(1,250.5)"), number("0x8000")
    (200274.9, -1250.5, 32768.0)
    """
    text = re.sub(r"(?<=\d) (?=\d{3}(?!\d))", "", unicodedata.normalize("NFKC", text.translate(_TIDY)).strip())
    if match := re.fullmatch(r"\(([\d.,]+)\)|([\d.,]+)-", text):  # as accountants write a minus
        text = f"-{match[1] or match[2]}"
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}", text):
        return float(int(text, 16))
    thousands = "." if decimal == "," else ","
    if _GROUPED[thousands].fullmatch(text):
        text = text.replace(thousands, "")
    text = text.replace(",", ".")
    return float(text) if _PLAIN_NUMBER.fullmatch(text) else _TRUTH.get(text.lower(), math.nan)


def decimal_mark(cells: Iterable[str]) -> str:
    """The mark that most cells prove. `1,234` only breaks a tie, as measurements are not all whole."""
    proofs, hints = {".": 0, ",": 0}, {".": 0, ",": 0}
    for cell in cells:
        if match := re.fullmatch(
            r"[+-]?([\d.,]*?)([.,])(\d+)(?:[eE][+-]?\d+)?", cell.translate(_TIDY).replace(" ", "")
        ):
            whole, mark, fraction = match.groups()
            if mark not in whole:
                could_group = len(fraction) == 3 and re.fullmatch(r"[1-9]\d{0,2}", whole)
                (hints if could_group else proofs)[mark] += 1
    return max(".,", key=lambda mark: (proofs[mark], hints[mark]))


def numbers(cells: pa.Array, decimal: str = ".") -> tuple[np.ndarray, list[str]]:
    """A column as float64, and the cells that have digits and yet are no number."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if not is_text(cells.type):
        try:
            return floats(cells), []
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return np.full(len(cells), np.nan), [str(cells.type)] * len(cells)
    cells = pc.utf8_trim_whitespace(cells.cast(pa.string())).fill_null("")
    plain = pc.match_substring_regex(cells, f"^{_PLAIN.replace(chr(92) + '.', re.escape(decimal))}$")
    values = floats(pc.replace_substring(pc.if_else(plain, cells, None), ",", ".")).copy()
    others = cells.filter(pc.invert(plain)).dictionary_encode()
    texts, which = others.dictionary.to_pylist(), others.indices.to_numpy()
    parsed = np.array([number(text, decimal) for text in texts])
    values[~plain.to_numpy(zero_copy_only=False)] = parsed[which]
    garbled = np.isnan(parsed) & np.array([bool(re.match(r"[^\[#]*\d[^#]*$", text)) for text in texts], bool)
    return values, [texts[index] for index in which[garbled[which]]]


def floats(cells: pa.Array) -> np.ndarray:
    return pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def is_text(kind: pa.DataType) -> bool:
    return pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind)
