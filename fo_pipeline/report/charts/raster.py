"""Matrices as small palette PNGs inside a page. The colours differ in lightness, so they survive grey print."""

from __future__ import annotations

import base64
import struct
import zlib

import numpy as np

_SHADES = 63
_NO_DATA = (200, 200, 200)


def _palette(*anchors: str) -> bytes:
    colours = np.array([list(bytes.fromhex(anchor)) for anchor in anchors])
    steps = np.linspace(0, len(anchors) - 1, _SHADES)
    shades = np.stack([np.interp(steps, np.arange(len(anchors)), channel) for channel in colours.T], axis=1)
    return bytes(np.rint(shades).astype(np.uint8)) + bytes(_NO_DATA)


SEQUENTIAL = _palette("fffffa", "e3f0d4", "93cdc0", "3f98b9", "22559c", "101d4d")
DIVERGING = _palette("8a3b00", "e69a4c", "ffffff", "5fa4d4", "0b3c78")


def image_url(values: np.ndarray, low: float, high: float, palette: bytes) -> str:
    """One pixel a value, first row on top. NaN is grey."""
    shades = np.rint(np.clip((values - low) / ((high - low) or 1), 0, 1) * (_SHADES - 1))
    pixels = np.where(np.isnan(shades), _SHADES, shades).astype(np.uint8)
    height, width = pixels.shape
    lines = np.hstack([np.zeros((height, 1), np.uint8), pixels])  # each starts with its filter type: none
    chunks = {
        b"IHDR": struct.pack(">IIBBBBB", width, height, 8, 3, 0, 0, 0),
        b"PLTE": palette,
        b"IDAT": zlib.compress(lines.tobytes(), 1),
        b"IEND": b"",
    }
    png = b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        for kind, body in chunks.items()
    )
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"
