"""The hip's agreement: a second opinion on a fire, from the belt alone, with no model in it."""

from typing import NamedTuple

from edge.core.limits import HIP_TICKS
from edge.core.signal.channels import CHANNELS
from edge.core.signal.path import SignalPath

_CLIMB, _LEAN = CHANNELS.index("climb"), CHANNELS.index("lean")


class HipRule(NamedTuple):
    """The hip agrees if, in the last 0.3 s, it has been sinking or has tipped over."""

    descent: float
    """m/s"""
    lean: float
    """Radians from the recent upright. In a fall from a chair the hip tips before it drops."""

    def agrees(self, belt: SignalPath) -> bool:
        window = belt.window(belt.tick, HIP_TICKS)
        return bool(window[:, _CLIMB].min() <= -self.descent or window[:, _LEAN].max() >= self.lean)
