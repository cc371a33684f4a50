"""The 5 m/s² gate and its running peak. The gate saves work; it is far too eager to decide anything."""

import math
from collections.abc import Callable

from edge.body import GRAVITY
from edge.errors import SoftfallError

THRESHOLD = 5.0
HOLD_S = 1.0

GATE_READINGS: dict[str, Callable[[float, float, float], bool]] = {
    "free_fall": lambda x, y, z: math.hypot(x, y, z) < THRESHOLD,
    "magnitude": lambda x, y, z: abs(math.hypot(x, y, z) - GRAVITY) > THRESHOLD,
    "axis": lambda x, y, z: abs(z - GRAVITY) > THRESHOLD,
    "vector": lambda x, y, z: math.hypot(x, y, z - GRAVITY) > THRESHOLD,
}
DEFAULT_GATE = "vector"


class Gate:
    """Open from a sample past the threshold until `HOLD_S` after the last such sample."""

    def __init__(self, reading: str = DEFAULT_GATE) -> None:
        if reading not in GATE_READINGS:
            raise SoftfallError(f"unknown gate reading {reading!r}; choose from {', '.join(GATE_READINGS)}")
        self._crossed = GATE_READINGS[reading]
        self._open_until = -math.inf
        self.is_open = False
        self.peak = 0.0
        """The magnitude's largest distance from g since the gate opened, kept for `HOLD_S`."""
        self.peak_t = -math.inf

    def update(self, t: float, x: float, y: float, z: float) -> None:
        if self._crossed(x, y, z):
            self._open_until, self.is_open = t + HOLD_S, True
        elif not t <= self._open_until:
            self.is_open, self.peak = False, 0.0
            return
        distance = abs(math.hypot(x, y, z) - GRAVITY)
        # Walking holds the gate open for minutes, and an old peak would hide a new one.
        if distance > self.peak or t - self.peak_t > HOLD_S:
            self.peak, self.peak_t = distance, t
