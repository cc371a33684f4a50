"""Lets the event loop sleep through samples while the wearer is still.

Waking costs several times the work on one sample, so they then wait in the kernel and are taken together.
No fire comes so soon after stillness that this could delay it.
"""

import selectors
import time
from collections.abc import Sequence
from math import dist, inf

from edge.core.detector import Detector
from edge.core.limits import STILL_ACCELERATION, STILL_RATE
from edge.core.signal.resampler import TICK_S
from edge.samples import Row

AT_REST_S = 0.04  # between looks; in SFU's falls, no fire comes within 0.6 s of stillness
_STILL_S = 1.0  # with no sensor stirring; the pause between two steps is shorter
_EARLY_S = 0.002  # it listens again just before a sample, whose true arrival the clock fit needs
_SHORTEST_S = 0.002  # a shorter sleep costs more than it saves


class SleepingSelector(selectors.DefaultSelector):
    """Timers and callbacks that are due are served as ever."""

    def __init__(self) -> None:
        super().__init__()
        self.until = -inf
        """On `time.monotonic`."""
        self._poses: dict[str, Sequence[float]] = {}
        self._stirred_t = inf

    def see(self, row: Row, detector: Detector) -> None:
        """Takes each delivery's newest sample, once the detector has had it."""
        site, t, values = row
        pose = self._poses.get(site)
        if (
            pose is None
            or dist(pose[:3], values[:3]) > STILL_ACCELERATION
            or dist(pose[3:], values[3:]) > STILL_RATE
        ):
            self._poses[site], self._stirred_t = values, t
        still = t - self._stirred_t > _STILL_S
        self.until = detector.next_decision_t() + AT_REST_S - TICK_S - _EARLY_S if still else -inf

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if self.until == -inf or timeout == 0 or (left := self.until - time.monotonic()) < _SHORTEST_S:
            return super().select(timeout)
        if timeout is not None and timeout <= left:
            time.sleep(timeout)
            return super().select(0)
        time.sleep(left)
        return super().select(timeout and timeout - left)
