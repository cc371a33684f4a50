"""Whether a window of one sensor shows walking, and if so which way is up and which is left."""

import math
from typing import NamedTuple

import numpy as np

from edge.body import ANKLES, Floats
from edge.calibration.gait import belt_steps, cross, moving_mean, shank_swing
from edge.core.limits import LEG_SWING, STEADY_TILT
from edge.core.window import Window, unit

_LEAST_HINGE_SHARE = 0.85
_FEWEST_REVERSALS = 3
_MOST_TWIST = 1.35  # of the swing; turning on the spot has more, and steps sideways
_STRAIGHT_TWIST = 0.8
# What each cue reads in an ordinary walk. Each counts for 1 at most.
_ORDINARY_SKEW, _ORDINARY_LIFT, _ORDINARY_BEND = 0.8, 0.5, 0.5
_LIKELY_CUES, _PLAIN_CUES = 1.2, 1.5
_PLAIN_SKEW, _DISSENT = 0.4, -0.3
_CLIMBING_LIFT, _CLIMBING_BEND, _CLIMBING_TRAVEL = 0.45, 0.25, 0.4
_PLAIN_HANDEDNESS, _MIRRORED_CUES = 0.2, -0.55

_BOUNCE = (0.25, 3.5)  # m/s²; running throws a belt about
_PLAIN_BOUNCE = 0.5
_LIKELY_REGULARITY, _PLAIN_REGULARITY = 0.35, 0.55
_STEP_S = 0.6


class Stride(NamedTuple):
    """In the window's own axes."""

    up: Floats
    left: Floats
    plain: bool
    """Walking forward beyond doubt, as a climb, a turn, a stumble or a leg swung from a chair is not."""
    skew: float = 0.0
    """Of a shank's swing: about 1 on the level, and 0 up stairs."""
    climbs: bool = False
    """Up stairs, where `left` is as sure as in a plain stride but the shank leans."""
    travels: bool = True
    """The ankle goes the way that it swings, as it does not in turning on the spot."""
    mirrored: bool = False
    """It plainly goes the other way, as no walker's does."""

    @property
    def is_sure(self) -> bool:
        """It is walking, and the gyro shows which way is left."""
        return self.plain or self.climbs or self.mirrored


def stride_in(window: Window, site: str, legs_walk: bool = False) -> Stride | None:
    """`legs_walk` lets a belt do without a rhythm, which a limp hides."""
    earlier, later = window.earlier, window.later
    if site in ANKLES and min(earlier.rate, later.rate) < LEG_SWING / 2:
        return None
    if min(earlier.acceleration, later.acceleration) < _BOUNCE[0]:
        return None
    if window.tilted > STEADY_TILT:
        return None
    up, rate_hz = unit(window.mean[:3]), len(window.t) / window.seconds
    if site in ANKLES:
        return _of_shank(window.values, up, rate_hz)
    return _of_belt(window.values[:, :3] - window.mean[:3], up, rate_hz, legs_walk)


def _of_shank(values: Floats, up: Floats, rate_hz: float) -> Stride | None:
    swing = shank_swing(values, up, rate_hz)
    if swing.speed < LEG_SWING or swing.share < _LEAST_HINGE_SHARE or swing.reversals < _FEWEST_REVERSALS:
        return None
    readings = (swing.skew / _ORDINARY_SKEW, swing.lift / _ORDINARY_LIFT, swing.bend / _ORDINARY_BEND)
    cues = [min(max(reading, -1.0), 1.0) for reading in readings]
    if abs(total := sum(cues)) < _LIKELY_CUES:
        return None
    sign = math.copysign(1, total)
    agreed = min(cue * sign for cue in cues) > _DISSENT and swing.twist < _MOST_TWIST * swing.speed
    plain = agreed and abs(total) > _PLAIN_CUES and cues[0] * sign > _PLAIN_SKEW
    rises = swing.lift * sign > _CLIMBING_LIFT and swing.bend * sign > _CLIMBING_BEND
    handedness, travel = swing.handedness, swing.travel * sign
    straight = swing.twist < _STRAIGHT_TWIST * swing.speed
    climbs = rises and straight and handedness > _PLAIN_HANDEDNESS and travel > _CLIMBING_TRAVEL
    backward = handedness < -_PLAIN_HANDEDNESS and handedness + travel < _MIRRORED_CUES
    mirrored = straight and backward and (plain or (rises and travel < -_CLIMBING_TRAVEL))
    return Stride(up, swing.left * sign, plain, swing.skew * sign, climbs, handedness > 0, mirrored)


def _of_belt(force: Floats, up: Floats, rate_hz: float, legs_walk: bool) -> Stride | None:
    steps = belt_steps(force, up, rate_hz)
    if not _BOUNCE[0] < steps.bounce < _BOUNCE[1] or not (legs_walk or steps.regularity > _LIKELY_REGULARITY):
        return None
    # The hip slows as it vaults up over the leg, and gathers speed as it comes down.
    rising = np.cumsum(force @ up)
    braking = (force @ steps.along) @ (rising - moving_mean(rising, _STEP_S * rate_hz))
    forward = -steps.along if braking > 0 else steps.along
    return Stride(
        up, cross(up, forward), steps.regularity > _PLAIN_REGULARITY and steps.bounce > _PLAIN_BOUNCE
    )
