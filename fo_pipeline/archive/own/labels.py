"""Each chunk says which time and which channels it holds.

Only the manifest gives a chunk's key and rows a meaning, and a copy may pair a chunk with the manifest of another day.
Chunks that releases up to 0.2.0 wrote have no label.
"""

from __future__ import annotations

import struct
from typing import NamedTuple

import google_crc32c
import numpy as np

from fo_pipeline.archive.own.manifest import Manifest

_HEAD = struct.Struct("<qI")


class Label(NamedTuple):
    first: int  # frame
    serial: int  # of the commit that changed the chunk; 0 if it was only moved
    rows: np.ndarray  # a checksum of each row's terminal, variable and unit; 0 for a row that is not in use

    @classmethod
    def of(cls, layout: Manifest, variable: str, group: int, block: int, serial: int = 0) -> Label:
        terminals = layout.terminals[group * layout.width : (group + 1) * layout.width]
        names = (f"{variable} {layout.units.get(variable)} {terminal.name}" for terminal in terminals)
        rows = np.zeros(layout.width, "<u4")
        rows[: len(terminals)] = [google_crc32c.value(name.encode(errors="replace")) for name in names]
        return cls(layout.block_span(block)[0], serial, rows)

    @classmethod
    def parse(cls, content: bytes) -> Label:
        first, serial = _HEAD.unpack_from(content)
        return cls(first, serial, np.frombuffer(content, "<u4", offset=_HEAD.size))

    def content(self) -> bytes:
        return _HEAD.pack(self.first, self.serial) + self.rows.tobytes()
