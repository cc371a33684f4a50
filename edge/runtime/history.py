"""The last few seconds of samples, as the sensors gave them."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from edge.trace import Row, Trace

KEPT_S = 12.0
"""The black box's ten seconds, and the time that a near miss takes to be known as one."""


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
