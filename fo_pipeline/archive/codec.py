"""Chunks as Zarr 3 stores them: little-endian bytes, Blosc, then a CRC-32C, so that damage is never read as data."""

from __future__ import annotations

from typing import Any

import google_crc32c
import numcodecs.blosc
import numpy as np

from fo_pipeline.errors import PipelineError

numcodecs.blosc.use_threads = False  # as zarr sets it: chunks are spread over threads or workers instead
_LEVEL = 3
_LABELLED = b"fo-label"
_UNCOMPRESSED = 0b10  # a flag in the third byte of Blosc's header


class CorruptChunkError(PipelineError):
    """Stored data cannot be decoded."""


class DataGoneError(PipelineError):
    """Data that were stored are there no more."""


def zarr_codecs(item_size: int) -> list[dict[str, Any]]:
    blosc = {"cname": "zstd", "clevel": _LEVEL, "shuffle": "bitshuffle", "typesize": item_size, "blocksize": 0}
    return [
        {"name": "bytes", "configuration": {"endian": "little"}},
        {"name": "blosc", "configuration": blosc},
        {"name": "crc32c"},
    ]


def encode(chunk: np.ndarray, label: bytes = b"") -> bytes:
    """The label goes at the end of the Blosc frame, where no reader looks: blocks are found by a table of offsets.

    Noise that cannot be compressed is stored with no such table, and gets no label.
    """
    packed = numcodecs.Blosc("zstd", _LEVEL, numcodecs.Blosc.BITSHUFFLE).encode(np.ascontiguousarray(chunk))
    if label and not packed[2] & _UNCOMPRESSED:
        tail = label + len(label).to_bytes(2, "little") + _LABELLED
        packed = b"".join([packed[:12], (len(packed) + len(tail)).to_bytes(4, "little"), memoryview(packed)[16:], tail])
    return packed + _checksum(packed)


def label_of(content: bytes) -> bytes | None:
    """Of a chunk that `decode` has accepted."""
    end = -4 - len(_LABELLED) - 2
    if content[end + 2 : -4] != _LABELLED:
        return None
    return content[end - int.from_bytes(content[end : end + 2], "little") : end]


def decode(content: bytes, into: np.ndarray, where: str) -> np.ndarray:
    packed = content[:-4]
    if content[-4:] != _checksum(packed) or _size(packed) != into.nbytes:
        raise CorruptChunkError(f"{where}: the chunk is corrupt. Restore it, or delete it and ingest its files again.")
    numcodecs.blosc.decompress(packed, into)
    return into


def decode_derived(content: bytes | None, kind: str) -> np.ndarray | None:
    """A flat array that can be made again from the chunks, so that a damaged one is as good as none."""
    if not content or content[-4:] != _checksum(content[:-4]) or not _size(content[:-4]):
        return None
    return np.frombuffer(bytearray(numcodecs.blosc.decompress(content[:-4])), kind)


def _size(packed: bytes) -> int:
    return int.from_bytes(packed[4:8], "little")


def _checksum(packed: bytes) -> bytes:
    return google_crc32c.value(packed).to_bytes(4, "little")
