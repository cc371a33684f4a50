"""Learns a gyro's bias whenever the sensor rests."""

from math import hypot

from edge.body import GRAVITY
from edge.signal.resampler import Six

_REST_TICKS = 25
_MAX_ACCELERATION_CHANGE = 0.35  # m/s²
_MAX_RATE_CHANGE = 0.07  # rad/s
_MAX_GRAVITY_ERROR = 1.5  # m/s²
_MAX_BIAS = 1.5  # rad/s
_LEARNING_RATE = 0.2


class GyroBias:
    """Rest is told by steady readings, not small ones: an uncalibrated gyro can read 1 rad/s at rest."""

    def __init__(self) -> None:
        self.value = (0.0, 0.0, 0.0)
        self._known = False
        self._run: list[Six] = []

    def update(self, tick: Six) -> bool:
        """Returns True on the tick that gives the first estimate."""
        run = self._run
        if run:
            (ax, ay, az, gx, gy, gz), (a0, a1, a2, g0, g1, g2) = tick, run[0]
            if (
                hypot(gx - g0, gy - g1, gz - g2) > _MAX_RATE_CHANGE
                or hypot(ax - a0, ay - a1, az - a2) > _MAX_ACCELERATION_CHANGE
            ):
                run.clear()
        run.append(tick)
        if len(run) < _REST_TICKS:
            return False
        ax, ay, az, gx, gy, gz = (sum(column) / len(run) for column in zip(*run, strict=True))
        run.clear()
        if abs(hypot(ax, ay, az) - GRAVITY) > _MAX_GRAVITY_ERROR or hypot(gx, gy, gz) > _MAX_BIAS:
            return False
        first, self._known = not self._known, True
        share = 1.0 if first else _LEARNING_RATE
        x, y, z = self.value
        self.value = (x + (gx - x) * share, y + (gy - y) * share, z + (gz - z) * share)
        return first
