"""Tells which leg each ankle's sensor is on, from the way that a shank twists as its foot pushes off."""

import numpy as np

from edge.calibration.stride import Stride
from edge.core.window import Window

_PUSH_OFF_S = np.array([0.09, 0.12, 0.15])  # before the shank turns from rolling forward to swinging
_SWING_ROWS = 6
_LEVEL_SKEW = 0.6
_MOST_FROM_ONE, _TO_CHANGE, _MOST = 0.5, 1.0, 8.0


class Sides:
    """The sensors are taken to be where they are named for, until strides say otherwise."""

    def __init__(self) -> None:
        self.swapped = False
        self._evidence = 0.0
        """Positive where the sensor named left is on the left."""

    def forget(self) -> None:
        self._evidence = 0.0

    def see(self, left: tuple[Window, Stride], right: tuple[Window, Stride]) -> bool:
        """Takes the two sensors' views of the same strides; returns whether `swapped` has changed."""
        # Up stairs the twist is the other way about.
        if (left[1].skew + right[1].skew) / 2 < _LEVEL_SKEW:
            return False
        if np.isnan(difference := _push_off_twist(*left) - _push_off_twist(*right)):
            return False
        step = min(max(difference, -_MOST_FROM_ONE), _MOST_FROM_ONE)
        self._evidence = min(max(self._evidence + step, -_MOST), _MOST)
        changed = abs(self._evidence) > _TO_CHANGE and (self._evidence < 0) != self.swapped
        self.swapped ^= changed
        return changed


def _push_off_twist(window: Window, stride: Stride) -> float:
    """Larger at the left leg than at the right."""
    rates = window.values[:, 3:] - window.mean[3:]
    swing, t = rates @ stride.left, window.t
    speed = float(swing.std())
    turns = [
        t[row] + (t[row + 1] - t[row]) * swing[row] / (swing[row] - swing[row + 1])
        for row in np.flatnonzero((swing[:-1] > 0) & (swing[1:] <= 0))
        if t[row] - t[0] > _PUSH_OFF_S[-1] and swing[row : row + _SWING_ROWS].min() < -speed
    ]
    if not turns:
        return np.nan
    return float(np.interp(np.subtract.outer(turns, _PUSH_OFF_S), t, rates @ stride.up).mean()) / speed
