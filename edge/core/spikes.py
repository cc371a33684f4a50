"""Drops the lone wild sample that a damaged byte makes on a link with no checksum."""

from collections.abc import Sequence
from math import hypot, inf

from edge.core.limits import ACCELERATION_JUMP, RATE_JUMP, SPIKE_RETURN, SPIKE_STEP_S

Sample = tuple[float, Sequence[float]]


def jump(before: Sequence[float], after: Sequence[float]) -> float:
    """The distance between two samples; 1 is as large as a firm heel strike."""
    a0, a1, a2, a3, a4, a5 = before
    b0, b1, b2, b3, b4, b5 = after
    acceleration = hypot(b0 - a0, b1 - a1, b2 - a2) / ACCELERATION_JUMP
    rate = hypot(b3 - a3, b4 - a4, b5 - a5) / RATE_JUMP
    return acceleration if acceleration > rate else rate


class SpikeFilter:
    """Holds a sudden jump back for one sample, to see whether the next one bears it out."""

    def __init__(self) -> None:
        self.jump = 0.0
        """From the sample before to the newest one."""
        self._calm: Sequence[float] = ()
        self._t = -inf
        self._values: Sequence[float] = (0.0,) * 6
        self._holding = False

    def push(self, t: float, values: Sequence[float]) -> tuple[Sample, ...]:
        """Returns the samples that may now be used, oldest first."""
        last_t, last, last_jump = self._t, self._values, self.jump
        self._t, self._values, self.jump = t, values, jump(last, values)
        if self._holding:
            self._holding = False
            if (drift := jump(self._calm, values)) < SPIKE_RETURN * last_jump:
                self.jump = drift
                return ((t, values),)
            return (last_t, last), (t, values)
        if self.jump > 1.0 and last_jump < SPIKE_RETURN * self.jump and t - last_t <= SPIKE_STEP_S:
            self._holding, self._calm = True, last
            return ()
        return ((t, values),)
