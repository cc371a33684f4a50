"""Whether a sensor's frame is sure enough for the shipped triggers, which do better with it than without."""

from collections import deque
from math import cos, radians

from edge.body import Floats
from edge.calibration.transform import SensorCalibration
from edge.core.window import unit

_STRIDES = 20  # sightings, 10 to 20 s of walking
_MOST_AGAINST = 5  # of them; a belt's stride is back to front now and then, and for some people half the time
_AGREES = cos(radians(45))  # with the frame's left


class Facing:
    """A `given` frame holds until strides contradict it. They must first bear out one that was found."""

    def __init__(self, given: SensorCalibration | None) -> None:
        self.frame = self._given = given
        self._lefts: deque[list[float]] = deque(maxlen=_STRIDES)

    def see(self, left: Floats, found: SensorCalibration | None) -> None:
        """Takes the way left in the newest stride, and the frame that strides have shown so far."""
        self._lefts.append(unit(left).tolist())
        if found and self._against(found) + _STRIDES - len(self._lefts) <= _MOST_AGAINST:
            self.frame = found
        else:
            self.frame = self._given if self._given and self._against(self._given) <= _MOST_AGAINST else None

    def _against(self, frame: SensorCalibration) -> int:
        x, y, z = frame.rotation[1]
        return sum([a * x + b * y + c * z < _AGREES for a, b, c in self._lefts])
