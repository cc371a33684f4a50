"""A grid of numbers as an inline PNG, as the device install has no imaging library."""

import base64
import struct
import zlib

import numpy as np
from numpy.typing import NDArray

_MOST_PIXELS = 1200
# Brightness rises all the way, so the scale also reads in grey and to colour-blind eyes.
_RAMP = np.array([(14, 20, 60), (40, 85, 150), (40, 155, 145), (150, 205, 90), (255, 240, 130)])


def heat_image(grid: NDArray[np.float64]) -> str:
    """A `data:` address. Row 0 is at the top; a wide grid is narrowed so that its peaks remain."""
    finite = grid[np.isfinite(grid)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    shares = np.clip(np.nan_to_num((grid - low) / (high - low or 1)), 0, 1)
    columns = np.arange(0, shares.shape[1], -(-shares.shape[1] // _MOST_PIXELS))
    pixels = (np.maximum.reduceat(shares, columns, axis=1) * 255).astype(np.uint8)
    stops = np.linspace(0, 255, len(_RAMP))
    palette = np.column_stack([np.interp(np.arange(256), stops, channel) for channel in _RAMP.T])
    chunks = {
        b"IHDR": struct.pack(">IIBBBBB", pixels.shape[1], pixels.shape[0], 8, 3, 0, 0, 0),
        b"PLTE": palette.astype(np.uint8).tobytes(),
        b"IDAT": zlib.compress(np.pad(pixels, ((0, 0), (1, 0))).tobytes()),
        b"IEND": b"",
    }
    png = b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        for kind, data in chunks.items()
    )
    return "data:image/png;base64," + base64.b64encode(png).decode()
