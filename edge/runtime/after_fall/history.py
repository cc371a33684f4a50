"""The latest samples, as the sensors gave them."""

import struct
from collections import deque
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from edge.body import SITES
from edge.samples import Row, Trace

KEPT_S = 12.0
"""The black box's ten seconds, and the time that a near miss takes to be known as one."""
MARKED_S = 300.0  # time to help someone up, and then to find a keyboard
_MOST_MARKED_BYTES = 3_000_000  # that long from three sensors at 100 Hz
_PACKED = struct.Struct("<Bd6f")
_SITE_NUMBERS = {site: number for number, site in enumerate(SITES)}


class History:
    def __init__(self, kept_s: float = KEPT_S) -> None:
        self._kept_s = kept_s
        self._batches: deque[tuple[float, list[Row]]] = deque()
        self._fresh: list[Row] = []
        self.add = self._fresh.append

    def take_fresh(self, now: float) -> list[Row]:
        """The rows added since the last call. They are never changed again, so any thread may read them."""
        rows = self._fresh.copy()
        self._fresh.clear()
        self._batches.append((now, rows))
        while self._batches[0][0] < now - self._kept_s:
            self._batches.popleft()
        return rows

    def taken(self) -> list[Row]:
        """The rows that `take_fresh` has given lately."""
        rows: list[Row] = []
        for _, batch in self._batches:
            rows += batch
        return rows


class LastMinutes:
    """For `edge-ctl mark`. Packed, a sample takes a tenth of the memory that it does as a row."""

    def __init__(self) -> None:
        self._batches: deque[tuple[float, bytes]] = deque()
        self._bytes = 0

    def add(self, rows: Sequence[Row], now: float) -> None:
        with suppress(OverflowError):  # no sensor's number is too large for 32 bits
            batch = b"".join([_PACKED.pack(_SITE_NUMBERS[site], t, *values) for site, t, values in rows])
            self._batches.append((now, batch))
            self._bytes += len(batch)
        while self._batches and (self._batches[0][0] < now - MARKED_S or self._bytes > _MOST_MARKED_BYTES):
            self._bytes -= len(self._batches.popleft()[1])

    def packed(self) -> list[bytes]:
        return [batch for _, batch in self._batches]


def unpacked(data: bytes) -> list[Row]:
    return [(SITES[site], t, values) for site, t, *values in _PACKED.iter_unpack(data)]


def as_trace(rows: Sequence[Row], start: float) -> Trace | None:
    """The rows from `start` on, if there are any."""
    streams: dict[str, tuple[list[float], list[Sequence[float]]]] = {}
    for site, t, values in rows:
        if t >= start:
            times, samples = streams.setdefault(site, ([], []))
            times.append(t)
            samples.append(values)
    if not streams:
        return None
    return Trace.from_streams({site: (np.array(t), np.array(v)) for site, (t, v) in streams.items()})
