"""Learns a gyro's bias whenever the sensor rests."""

from collections.abc import Sequence
from math import hypot

from edge.body import GRAVITY
from edge.core.limits import MOST_GYRO_BIAS, REST_GRAVITY_ERROR, STILL_ACCELERATION, STILL_RATE
from edge.core.signal.resampler import Six

_REST_TICKS = 25  # half a second, which most pauses give
_LEARNING_RATE = 0.2  # of the way at each rest, so that one slow steady turn does little harm


class GyroBias:
    """Rest is told by steady readings, not small ones: an uncalibrated gyro can read 1 rad/s at rest."""

    def __init__(self, first_guess: Sequence[float]) -> None:
        self.value = first_guess
        self._known = False
        self._run: list[Six] = []

    def update(self, tick: Six) -> bool:
        """Returns True on the tick that gives the first estimate."""
        run = self._run
        if run:
            (ax, ay, az, gx, gy, gz), (a0, a1, a2, g0, g1, g2) = tick, run[0]
            if (
                hypot(gx - g0, gy - g1, gz - g2) > STILL_RATE
                or hypot(ax - a0, ay - a1, az - a2) > STILL_ACCELERATION
            ):
                run.clear()
        run.append(tick)
        if len(run) < _REST_TICKS:
            return False
        ax, ay, az, gx, gy, gz = (sum(column) / len(run) for column in zip(*run, strict=True))
        run.clear()
        if abs(hypot(ax, ay, az) - GRAVITY) > REST_GRAVITY_ERROR or hypot(gx, gy, gz) > MOST_GYRO_BIAS:
            return False
        first, self._known = not self._known, True
        share = 1.0 if first else _LEARNING_RATE
        x, y, z = self.value
        self.value = (x + (gx - x) * share, y + (gy - y) * share, z + (gz - z) * share)
        return first
