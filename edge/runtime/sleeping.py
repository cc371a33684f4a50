"""Lets the event loop sleep through samples that cannot complete a decision.

After a sleep the caches are cold, and waking costs several times the work on one sample. So samples wait in
the kernel until just before the one that a decision needs, and are then taken together.
"""

import selectors
import time
from collections.abc import Sequence
from math import dist, inf

from edge.core.limits import STILL_ACCELERATION, STILL_RATE
from edge.samples import Row

EARLY_S = 0.002
"""How long before that sample the loop listens again."""
AT_REST_S = 0.04
"""Between looks while the wearer is still. In SFU's falls, no fire comes within 0.6 s of stillness."""
_SHORTEST_S = 0.002
_STILL_S = 1.0


class SleepingSelector(selectors.DefaultSelector):
    """Timers and callbacks that are due are served as ever."""

    until = -inf
    """On `time.monotonic`."""

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        left = self.until - time.monotonic()
        if left < _SHORTEST_S or timeout == 0:
            return super().select(timeout)
        if timeout is not None and timeout <= left:
            time.sleep(timeout)
            return super().select(0)
        time.sleep(left)
        return super().select(timeout and timeout - left)


class Stillness:
    """Whether no sensor has stirred for a second. It is shown each delivery's newest sample."""

    def __init__(self) -> None:
        self._poses: dict[str, Sequence[float]] = {}
        self._since = inf

    def see(self, row: Row) -> bool:
        site, t, values = row
        pose = self._poses.get(site)
        if (
            pose is None
            or dist(pose[:3], values[:3]) > STILL_ACCELERATION
            or dist(pose[3:], values[3:]) > STILL_RATE
        ):
            self._poses[site], self._since = values, t
        return t - self._since > _STILL_S
