"""How a sensor turned over one window, by its gyro."""

from collections.abc import Sequence
from functools import cache
from math import hypot, sqrt

import numpy as np

from edge.body import Floats
from edge.core.posture import angle
from edge.core.signal.motion import seen_after_turn
from edge.core.window import Window, unit

_APART_SHARE = 0.39  # of the window, between the middles of its two overlapping parts


class Turning:
    """The attributes are quick but rough, as a swing leaves a mean rate. The methods follow each turn."""

    def __init__(self, window: Window, bias: Sequence[float]) -> None:
        self._window = window
        rates, steps = window.values[:, 3:], (window.t[1:] - window.t[:-1])[:, None]
        self._turns: list[list[float]] = (((rates[1:] + rates[:-1]) / 2 - bias) * steps).tolist()
        self._gravity = self._carried(_tapered(len(self._turns)))
        rate = _peaked(len(rates)) @ rates - bias
        self.about_up = float(rate @ unit(window.mean[:3]))
        """rad/s"""
        tilting = sqrt(max(float(rate @ rate) - self.about_up**2, 0.0))
        self.unseen_tilting = tilting - 2 * window.tilted / window.seconds
        """rad/s of tilting beyond what the accelerometer shows."""

    def gravity(self) -> float:
        """The size of the mean acceleration, in a frame that does not turn."""
        return hypot(*self._gravity)

    def drift(self) -> float:
        """The rad/s at which gravity seems to move in that frame."""
        count = len(self._turns)
        early = _tapered(count, count * 3 // 5)
        first, last = self._carried(early), self._carried(early[::-1])
        return angle(first, last) / (_APART_SHARE * self._window.seconds)

    def heading_rate(self) -> float:
        """rad/s about the true vertical."""
        x, y, z = unit(np.array(self._gravity)).tolist()
        turns, rate = self._turns, 0.0
        for (p, q, r), weight in zip(turns[::-1], _peaked(len(turns)).tolist(), strict=True):
            rate += weight * (x * p + y * q + z * r)
            x, y, z = seen_after_turn(x, y, z, -p, -q, -r)
        return rate * len(turns) / self._window.seconds

    def _carried(self, weights: Floats) -> tuple[float, float, float]:
        """A weighted mean of the acceleration, in the axes that the sensor ends with."""
        x = y = z = 0.0
        shares = (self._window.values[1:, :3] * weights).tolist()
        for (p, q, r), (ax, ay, az) in zip(self._turns, shares, strict=True):
            x, y, z = seen_after_turn(x, y, z, p, q, r)
            x, y, z = x + ax, y + ay, z + az
        return x, y, z


@cache
def _tapered(count: int, first: int | None = None) -> Floats:
    """Weights over the `first` rows that fade at both ends, so that a swing cut short counts for little."""
    weights = np.zeros((count, 1))
    weights[:first, 0] = np.hanning((first or count) + 2)[1:-1]
    return np.asarray(weights / weights.sum())


@cache
def _peaked(count: int) -> Floats:
    """These turn rates into the change of mean angle from one half to the other, for each second."""
    weights = np.bartlett(count + 2)[1:-1]
    return np.asarray(weights / weights.sum())
