"""Which way is up for a sensor, in its own axes."""

from collections.abc import Sequence
from math import acos, hypot

from edge.core.limits import POSTURE_MEMORY_S, UPRIGHT


def angle(first: Sequence[float], second: Sequence[float]) -> float:
    (a, b, c), (x, y, z) = first, second
    cosine = (a * x + b * y + c * z) / (hypot(a, b, c) * hypot(x, y, z) or 1.0)
    return acos(min(max(cosine, -1.0), 1.0))


def is_upright(up: Sequence[float], earlier_up: Sequence[float]) -> bool:
    """Upright means as the sensor was before, since how it is strapped on is not known."""
    return angle(up, earlier_up) < UPRIGHT


class Posture:
    """A running mean of the acceleration, which is gravity unless the wearer is falling."""

    def __init__(self) -> None:
        self.up = (0.0, 0.0, 0.0)
        self._seen_s = 0.0

    def push(self, step: float, ax: float, ay: float, az: float) -> None:
        """Takes a sample that came `step` seconds, more than zero, after the last."""
        self._seen_s = seen = (self._seen_s if self._seen_s < POSTURE_MEMORY_S else POSTURE_MEMORY_S) + step
        weight, (x, y, z) = step / seen, self.up
        self.up = (x + (ax - x) * weight, y + (ay - y) * weight, z + (az - z) * weight)
