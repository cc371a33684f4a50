"""The 5 m/s² gate and its running peak. The gate saves work; it is far too eager to decide anything."""

import math
from collections.abc import Callable, Sequence

from edge.body import GRAVITY

THRESHOLD = 5.0  # m/s², from the published method
HOLD_S = 1.0  # as long as a fall takes

# Each takes the acceleration, and the recent upright as a unit vector.
GATE_READINGS: dict[str, Callable[[float, float, float, Sequence[float]], bool]] = {
    "change": lambda x, y, z, up: (
        math.hypot(x - GRAVITY * up[0], y - GRAVITY * up[1], z - GRAVITY * up[2]) > THRESHOLD
    ),
    "free_fall": lambda x, y, z, up: math.hypot(x, y, z) < THRESHOLD,
    "magnitude": lambda x, y, z, up: abs(math.hypot(x, y, z) - GRAVITY) > THRESHOLD,
    "axis": lambda x, y, z, up: abs(z - GRAVITY) > THRESHOLD,
    "vector": lambda x, y, z, up: math.hypot(x, y, z - GRAVITY) > THRESHOLD,
}
DEFAULT_GATE = "change"
BODY_FRAME_GATES = ("axis", "vector")
"""These take z for up."""


class Gate:
    """Open from a sample past the threshold until `HOLD_S` after the last such sample."""

    def __init__(self, reading: str = DEFAULT_GATE) -> None:
        self._crossed = GATE_READINGS[reading]
        self._open_until = -math.inf
        self.is_open = False
        self.peak = 0.0
        """The magnitude's largest distance from g since the gate opened, kept for `HOLD_S`."""
        self.peak_t = -math.inf

    def update(self, t: float, x: float, y: float, z: float, upright: Sequence[float]) -> None:
        if self._crossed(x, y, z, upright):
            self._open_until, self.is_open = t + HOLD_S, True
        elif not t <= self._open_until:
            self.is_open, self.peak = False, 0.0
            return
        distance = abs(math.hypot(x, y, z) - GRAVITY)
        # Walking holds the gate open for minutes, and an old peak would hide a new one.
        if distance > self.peak or t - self.peak_t > HOLD_S:
            self.peak, self.peak_t = distance, t
