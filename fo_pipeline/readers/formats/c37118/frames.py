"""Find the frames in a stream of bytes, and find them again after damage."""

from __future__ import annotations

import re
from binascii import crc_hqx
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from fo_pipeline.errors import InputError
from fo_pipeline.readers.files import InputFile

DATA, CFG_2, CFG_3 = 0, 3, 5
HEADER_BYTES, CRC_BYTES, LONGEST_FRAME = 14, 2, 0xFFFF
BLOCK_BYTES = 8 * 2**20
TELLING_BYTES = 2 * LONGEST_FRAME + 100

_SYNC = re.compile(b"\xaa[%s]" % re.escape(bytes(kind << 4 | version for kind in range(6) for version in (1, 2, 3))))
# Random bytes cost about 9 times their size in checksums that fail. Only a file made of false starts costs far more.
_WASTE_RATIO, _WASTE_ALLOWED = 50, 2**24


class Connection(NamedTuple):
    """One way of a TCP or UDP conversation. Bare frames have the empty one."""

    sender: bytes = b""
    ends: tuple[object, ...] = ()


Traffic = Callable[[], Iterable[tuple[Connection, Iterable[bytes]]]]  # gives the bytes anew each time


class FrameFinder:
    """`skipped` counts the bytes, so far, that were in no frame with a good checksum."""

    def __init__(self, where: object) -> None:
        self._where = where
        self.skipped = self._wasted = self._read = 0

    def blocks(self, chunks: Iterable[bytes]) -> Iterator[tuple[bytes, list[int]]]:
        """Blocks of the bytes, and where the good frames in each begin."""
        rest = b""
        for more in chain(filter(None, chunks), [b""]):
            self._read += len(more)
            block = rest + more
            starts, end = self._walk(block, is_last=not more)
            yield block, starts
            rest = block[end:]

    def _walk(self, block: bytes, *, is_last: bool) -> tuple[list[int], int]:
        """The frames, and where to go on from once more has been read."""
        view, starts = memoryview(block), []
        at, framed, end = 0, 0, len(block) - (not is_last)  # the last byte may be half of a sync word
        while match := _SYNC.search(block, at):
            start = match.start()
            size = frame_size(block, start)
            if start + max(size, HEADER_BYTES) > len(block):
                if not is_last:
                    end = start
                    break
            elif size >= HEADER_BYTES + CRC_BYTES:
                if not crc_hqx(view[start : start + size], 0xFFFF):  # a frame with its own checksum sums to zero
                    starts.append(start)
                    at, framed = start + size, framed + size
                    continue
                self._wasted += size
                if self._wasted > _WASTE_ALLOWED + _WASTE_RATIO * self._read:
                    raise InputError(self._where, "it is full of frames with bad checksums", "Capture it again.")
            at = start + 1
        end = max(end, at)
        self.skipped += end - framed
        return starts, end


def chunks_of(item: InputFile, start: int = 0) -> Iterator[bytes]:
    with item.open() as file:
        file.read(start)
        while chunk := file.read(BLOCK_BYTES):
            yield chunk


def holds_frames(item: InputFile) -> bool:
    return are_frames(item, item.head(TELLING_BYTES))


def are_frames(where: object, head: bytes) -> bool:
    """Whether it begins with a good frame, or has two soon after. Any bytes may pass one checksum by chance."""
    if b"\0" not in head:  # text, in which a common character may look like a sync word
        return False
    blocks = [starts for _, starts in FrameFinder(where).blocks([head])]
    return blocks[0][:1] == [0] or sum(map(len, blocks)) > 1


def begins_a_frame(content: bytes) -> bool:
    return bool(_SYNC.match(content))


def frame_at(block: bytes, start: int) -> bytes:
    return block[start : start + frame_size(block, start)]


def frame_size(block: bytes, start: int) -> int:
    return int.from_bytes(block[start + 2 : start + 4])


def kind_and_stream(block: bytes, start: int) -> tuple[int, int]:
    """A frame's type, and the number of the stream that it belongs to."""
    return block[start + 1] >> 4, block[start + 4] << 8 | block[start + 5]
