"""BPA's PDAT: a header whose sections hold a configuration frame, and then data frames end to end."""

from __future__ import annotations

import re

from fo_pipeline.errors import InputError
from fo_pipeline.readers.files import InputFile
from fo_pipeline.readers.formats.c37118.capture import Capture
from fo_pipeline.readers.formats.c37118.configuration import Configuration, Configurations
from fo_pipeline.readers.formats.c37118.frames import (
    CFG_2,
    Connection,
    FrameFinder,
    chunks_of,
    frame_at,
    kind_and_stream,
)
from fo_pipeline.readers.spool import Stream
from fo_pipeline.readers.tables.rows import ReadContext

_HAS_CONFIGURATION = 2  # among the flags
_FIXED_BYTES, _LONGEST_HEADER = 8, 2**24


def is_pdat(item: InputFile, head: bytes) -> bool:
    """The format has no mark, but it begins with the offset of a frame. Bare frames may have its suffix."""
    if head[:1] == b"\xaa" or b"\0" not in head[4:5]:
        return False
    data_at = int.from_bytes(head[4:_FIXED_BYTES])
    has_frame = data_at >= _FIXED_BYTES and head[3] < 16 and item.head(data_at + 1)[data_at:] == b"\xaa"
    return has_frame or item.suffix == ".pdat"


def pdat_streams(context: ReadContext, item: InputFile) -> list[Stream]:
    data_at = int.from_bytes(item.head(_FIXED_BYTES)[4:])
    try:
        if not _FIXED_BYTES <= data_at <= _LONGEST_HEADER or len(header := item.head(data_at)) < data_at:
            raise ValueError("its data begin outside the file")
        configuration = _configuration(item, header)
    except ValueError as error:
        raise InputError(item, f"not valid PDAT ({error})", "Check that it is whole, or export it again.") from None

    return Capture(context, lambda: [(Connection(), chunks_of(item, data_at))], fallback=configuration).streams()


def _configuration(item: InputFile, header: bytes) -> Configuration | None:
    """It is found by its checksum, since a section that is absent may be left out or stand as zero lengths."""
    for block, starts in FrameFinder(item).blocks([header[_FIXED_BYTES:]]):
        configurations = Configurations()
        for start in starts:
            kind, number = kind_and_stream(block, start)
            # A CFG-1 has the layout of a CFG-2.
            if found := configurations.completed_by(frame_at(block, start), max(kind, CFG_2), number):
                return found
    if header[3] & _HAS_CONFIGURATION and re.search(b"\xaa[\x21-\x53]", header):
        raise ValueError("its configuration frame has a bad checksum")
    return None
