"""Takes samples at any rate, regular or not, onto the detector's ticks."""

import math
from collections.abc import Sequence

RATE_HZ = 50
TICK_S = 1 / RATE_HZ
_RATE = float(RATE_HZ)  # Python is quickest where both numbers are floats
# In ticks. A sample that is on a tick but for rounding must complete it, wherever the clock's zero lies.
_ROUNDING = 1e-4

Six = tuple[float, float, float, float, float, float]


class Resampler:
    """Gives the mean over each tick of the line through the samples.

    Picking the nearest sample would alias a heel strike, and make a 200 Hz sensor look unlike a 50 Hz one.
    """

    def __init__(self, t: float, values: Sequence[float]) -> None:
        self._position = t * RATE_HZ
        self._values = values
        self.tick = math.floor(self._position + _ROUNDING)
        """The newest complete tick; tick k ends at k / RATE_HZ."""
        self._edge = self.tick + 1.0
        before = self._position - self.tick
        self._sums: Sequence[float] = [value * before for value in values]

    def push(self, t: float, values: Sequence[float]) -> list[Six]:
        """Returns the ticks that this sample completes."""
        # Written out: for six numbers, NumPy or a comprehension costs several times as much.
        position, last, ticks = t * _RATE, self._position, []
        s0, s1, s2, s3, s4, s5 = self._sums
        a0, a1, a2, a3, a4, a5 = self._values
        b0, b1, b2, b3, b4, b5 = values
        while position >= (edge := self._edge) - _ROUNDING:
            self.tick += 1
            self._edge = edge + 1.0
            width = edge - last
            part, half = width / (position - last), width * 0.5
            part = part if part < 1.0 else 1.0
            e0, e1, e2 = a0 + (b0 - a0) * part, a1 + (b1 - a1) * part, a2 + (b2 - a2) * part
            e3, e4, e5 = a3 + (b3 - a3) * part, a4 + (b4 - a4) * part, a5 + (b5 - a5) * part
            ticks.append(
                (
                    s0 + (a0 + e0) * half,
                    s1 + (a1 + e1) * half,
                    s2 + (a2 + e2) * half,
                    s3 + (a3 + e3) * half,
                    s4 + (a4 + e4) * half,
                    s5 + (a5 + e5) * half,
                )
            )
            last, s0, s1, s2, s3, s4, s5 = edge, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
            a0, a1, a2 = e0, e1, e2
            a3, a4, a5 = e3, e4, e5
        half = (position - last) * 0.5
        self._sums = (
            s0 + (a0 + b0) * half,
            s1 + (a1 + b1) * half,
            s2 + (a2 + b2) * half,
            s3 + (a3 + b3) * half,
            s4 + (a4 + b4) * half,
            s5 + (a5 + b5) * half,
        )
        self._position, self._values = position, values
        return ticks
