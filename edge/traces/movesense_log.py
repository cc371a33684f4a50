"""A Movesense's own log: JSON packets, each with a few samples and the first one's time in ms."""

import io
import json
from typing import Any

import numpy as np

from edge.files import MB, FileError, StrPath, as_text, check_size
from edge.traces.spool import Spool, Stream
from edge.traces.units import ACCELERATION, DEGREE, ROTATION

MAX_BYTES = 200 * MB  # JSON is read whole
_ARRAYS = {"ArrayAcc": (ACCELERATION, 1.0), "ArrayGyro": (ROTATION, DEGREE)}
_SEPARATORS = " \t\r\n,"


def is_json(head: bytes) -> bool:
    return b"".join(head[:64].removeprefix(b"\xef\xbb\xbf").split()).startswith((b'{"', b"[{"))


def read_packets(path: StrPath, file: io.BufferedReader) -> dict[str, Spool]:
    """By quantity. The apps wrap the packets in several ways, so they are taken wherever they stand."""
    packets: dict[str, dict[float, list[Any]]] = {name: {} for name in _ARRAYS}

    def taken(item: dict[str, Any]) -> Any:
        for name in _ARRAYS.keys() & item.keys():
            packets[name][float(item["Timestamp"]) / 1000] = item[name]
        return (item["x"], item["y"], item["z"]) if item.keys() == {*"xyz"} else None

    text, decoder, at = as_text(file).read(MAX_BYTES + 1), json.JSONDecoder(object_hook=taken), 0
    check_size(path, len(text), MAX_BYTES)
    try:
        while at < len(text):
            at = at + 1 if text[at] in _SEPARATORS else decoder.raw_decode(text, at)[1]
        if not all(len(own) > 1 for own in packets.values()):
            raise FileError(
                path, "is JSON, but no Movesense log with ArrayAcc and ArrayGyro; export it as CSV"
            )
        return {kind: _spool(packets[name], scale) for name, (kind, scale) in _ARRAYS.items()}
    except json.JSONDecodeError as error:
        raise FileError(path, f"is damaged JSON: {error.msg}", f"line {error.lineno}") from None
    except (KeyError, TypeError, ValueError, RecursionError):
        raise FileError(path, "has a Movesense packet without a Timestamp, or without x, y and z") from None


def _spool(packets: dict[float, list[Any]], scale: float) -> Spool:
    starts = np.array(sorted(packets))
    counts = np.array([len(packets[start]) for start in starts])
    values = np.array([sample for start in starts for sample in packets[start]], float).reshape(
        counts.sum(), 3
    )
    if not (np.isfinite(values).all() and counts.all()):
        raise ValueError
    steps = np.diff(starts) / counts[:-1]
    steps = np.minimum(np.append(steps, np.inf), np.median(steps))  # a lost packet leaves a gap
    t = np.concatenate(
        [start + np.arange(count) * step for start, count, step in zip(starts, counts, steps, strict=True)]
    )
    return Spool(3, [Stream(t, values * scale)])
