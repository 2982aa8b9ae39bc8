"""BPA's PDAT: a header whose sections hold a configuration frame, and then data frames end to end."""

from __future__ import annotations

import io
from collections.abc import Iterator
from typing import IO

from fo_pipeline.errors import InputError
from fo_pipeline.readers.files import InputFile
from fo_pipeline.readers.formats.c37118.capture import Capture
from fo_pipeline.readers.formats.c37118.configuration import Configuration, Configurations
from fo_pipeline.readers.formats.c37118.frames import CFG_2, CRC_BYTES, HEADER_BYTES, FrameFinder
from fo_pipeline.readers.spool import Stream
from fo_pipeline.readers.tables.rows import ReadContext

_HDR, _CFG = 1, 2  # flags of the first two sections
_FIXED_BYTES, _LONGEST_HEADER = 8, 2**24


def is_pdat(item: InputFile) -> bool:
    """The format has no mark of its own. Bare frames are sometimes given its suffix."""
    return item.suffix == ".pdat" and item.head(1) != b"\xaa"


def pdat_streams(context: ReadContext, item: InputFile) -> list[Stream]:
    data_at = int.from_bytes(item.head(_FIXED_BYTES)[4:])
    try:
        if not _FIXED_BYTES <= data_at <= _LONGEST_HEADER or len(header := item.head(data_at)) < data_at:
            raise ValueError("its data begin outside the file")
        configuration = _configuration(item, header)
    except ValueError as error:
        raise InputError(item, f"not valid PDAT ({error})", "Check that it is whole, or export it again.") from None

    def files() -> Iterator[IO[bytes]]:
        with item.open() as file:
            file.read(data_at)
            yield file

    return Capture(context, files, configuration).streams()


def _configuration(item: InputFile, header: bytes) -> Configuration | None:
    if not header[3] & _CFG:
        return None
    at, content = _FIXED_BYTES, b""
    for _ in range(4 if header[3] & _HDR else 2):  # a section is a file's name and its content, each after its length
        size = int.from_bytes(header[at : at + 4])
        content, at = header[at + 4 : at + 4 + size], at + 4 + size
    if at > len(header) or len(content) < HEADER_BYTES + CRC_BYTES:
        raise ValueError("its header is cut short")
    if next(FrameFinder(item).blocks(io.BytesIO(content)))[1][:1] != [0]:
        raise ValueError("its configuration frame has a bad checksum")
    frame = content[: int.from_bytes(content[2:4])]
    return Configurations().completed_by(frame, max(frame[1] >> 4, CFG_2), 0)  # a CFG-1 has the layout of a CFG-2
