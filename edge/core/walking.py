"""Whether a window shows walking beyond doubt, however the sensor is turned."""

import numpy as np

from edge.core import limits
from edge.core.window import Window, unit


def is_walking(window: Window, on_ankle: bool) -> bool:
    earlier, later = window.earlier, window.later
    if (
        min(earlier.acceleration, later.acceleration) < limits.WALKING_BOUNCE
        or later.rate < (limits.LEG_SWING if on_ankle else limits.HIP_SWING)
        or window.tilted > limits.STEADY_TILT
    ):
        return False
    return _swings_like_a_shank(window) if on_ankle else _bounces_like_a_hip(window)


def _swings_like_a_shank(window: Window) -> bool:
    rates = window.values[:, 3:] - window.mean[3:]
    # The fastest turn is the forward swing, about the knee's axis.
    squares = np.einsum("ij,ij->i", rates, rates)
    swing = rates @ unit(rates[squares.argmax()])
    if (power := swing @ swing) < limits.SWING_SHARE * squares.sum():
        return False
    swing *= (len(swing) / power) ** 0.5
    forward = swing[np.abs(swing) > 0.5] > 0
    reversals, skew = np.count_nonzero(forward[1:] != forward[:-1]), swing * swing @ swing / len(swing)
    return bool(reversals >= limits.SWING_REVERSALS and skew > limits.SWING_SKEW)


def _bounces_like_a_hip(window: Window) -> bool:
    bounce = unit((window.values[:, :3] - window.mean[:3]) @ window.mean[:3])
    count = len(bounce)
    likeness = np.correlate(bounce, bounce, "full")[count - 1 :] * count / np.arange(count, 0, -1)
    shortest, longest = (
        round(s * count / window.seconds) for s in (limits.SHORTEST_STEP_S, limits.LONGEST_STEP_S)
    )
    return bool(likeness[shortest:longest].max() > limits.STEP_LIKENESS)
