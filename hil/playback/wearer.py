"""A wearer who is told, as time goes by, what to do next."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from edge.traces import Trace


class Wearer:
    """Plays clips back to back, so that each ends before the next begins; between them, `idle`."""

    def __init__(self, idle: Trace) -> None:
        self.idle = idle
        self._waiting: deque[Trace] = deque()
        self._clip, self._began = idle, 0.0
        self._streams = {site: idle.site(site) for site in idle.sites}

    def then(self, clip: Trace) -> None:
        self._waiting.append(clip)

    def began(self, clip: Trace) -> float | None:
        """When `clip` began, if it is being played."""
        return self._began if self._clip is clip else None

    def values(self, site: str, t: float) -> Sequence[float]:
        """`t` counts from 0, and must not go back by much."""
        while t > self._began + self._clip.duration:
            self._began += self._clip.duration
            self._clip = self._waiting.popleft() if self._waiting else self.idle
            self._streams = {site: self._clip.site(site) for site in self._clip.sites}
        times, rows = self._streams[site]
        at = t - self._began + self._clip.t[0]
        after = min(max(int(times.searchsorted(at)), 1), len(times) - 1)
        share = np.clip((at - times[after - 1]) / (times[after] - times[after - 1]), 0, 1)
        return list((rows[after - 1] + (rows[after] - rows[after - 1]) * share).tolist())
