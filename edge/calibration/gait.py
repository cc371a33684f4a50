"""What walking shows about a sensor's axes. Calibration and the mounting monitor share it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge.body import Floats
from edge.core.posture import angle
from edge.core.window import mean_weights, unit

_STEP_SECONDS = (0.35, 0.95)
_STRIDE_S = 1.2


@dataclass(frozen=True)
class Swing:
    """The hinge-like turning of a shank."""

    left: Floats
    """The hinge axis, pointing to the wearer's left."""
    speed: float
    """RMS rad/s about that axis."""
    share: float
    """Its share of all turning about level axes: 0.5 for none in particular, 1 for a hinge."""
    twist: float
    """RMS rad/s about the vertical."""
    reversals: int
    # Three cues that `left` is not in truth the right. Each is positive in a level walk.
    lift: float
    """The ankle rises whenever the shank tips forward."""
    skew: float
    """The leg swings forward faster than it rolls back."""
    bend: float
    """The shank tips further forward than back, since a knee bends one way."""
    travel: float
    """A fourth: the ankle moves forward fastest when the shank turns fastest."""
    handedness: float
    """The ankle is quickest when the shank trails, whichever way `left` points. A mirror negates it."""

    @property
    def certainty(self) -> float:
        """The weaker of the first two cues: about 0.4 in level walking, negative if they disagree."""
        return min(self.lift, self.skew / 2)


def shank_swing(values: Floats, up: Floats, rate_hz: float) -> Swing:
    """Finds the hinge, and its sign several times over: to face backward would be the worst error."""
    count = len(values)
    centred = values - mean_weights(count) @ values
    twisting = centred[:, 3:] @ up
    level = centred[:, 3:] - twisting[:, None] * up
    variances, axes = np.linalg.eigh(level.T @ level / count)
    axis, variance = axes[:, -1], max(float(variances[-1]), 1e-12)
    rates = level @ axis / variance**0.5
    rising = (centred[:, :3] @ up).cumsum()
    rising -= moving_mean(rising, _STRIDE_S * rate_hz)  # integration drifts
    lift = float(unit(rising) @ rates) / count**0.5
    angles = rates.cumsum()
    angles = unit(angles - angles.sum() / count)
    surge = centred[:, :3] @ cross(axis, up)
    pace = surge.cumsum() - surge / 2
    pace = unit(pace - moving_mean(pace, _STRIDE_S * rate_hz))
    forward = rates[np.abs(rates) > 0.5] > 0
    sign = 1 if lift > 0 else -1
    return Swing(
        left=axis * sign,
        speed=variance**0.5,
        share=variance / (variance + max(float(variances[-2]), 1e-12)),
        twist=math.sqrt(twisting @ twisting / count),
        reversals=int(np.count_nonzero(forward[1:] != forward[:-1])),
        lift=abs(lift),
        skew=-sign * float(rates * rates @ rates) / count,
        bend=sign * float(angles * angles @ angles) * count**0.5,
        travel=sign * float(pace @ unit(rates * rates - 1)),
        handedness=float(pace @ angles),
    )


@dataclass(frozen=True)
class Steps:
    """The rhythm of walking, as felt at the belt."""

    bounce: float
    """RMS vertical acceleration, m/s²."""
    regularity: float
    """1 if that acceleration repeats with each step and reverses in between; near 0 with no rhythm."""
    along: Floats
    """The line of travel. It may point forward or backward."""


def belt_steps(force: Floats, up: Floats, rate_hz: float) -> Steps:
    """Finds the line of travel: surges along it repeat with each step, while sideways sway reverses."""
    # A tenth of a second's smoothing removes the rattle of heel strikes.
    smooth = np.column_stack([moving_mean(axis - axis.mean(), 0.1 * rate_hz) for axis in force.T])
    vertical = smooth @ up
    level = smooth - np.outer(vertical, up)
    likeness = np.correlate(vertical, vertical, "full")[len(vertical) - 1 :]
    shortest, longest = (round(seconds * rate_hz) for seconds in _STEP_SECONDS)
    lag = shortest + int(np.argmax(likeness[shortest:longest]))
    repeating = level[lag:].T @ level[:-lag]
    # `up` must never be the answer, even where nothing level repeats.
    _, axes = np.linalg.eigh(repeating + repeating.T - 1e9 * np.outer(up, up))
    regularity = (likeness[lag] - likeness[lag // 2]) / (2 - lag / len(vertical)) / max(likeness[0], 1e-12)
    return Steps(float(vertical.std()), float(regularity), axes[:, -1])


def moving_mean(signal: Floats, samples: float) -> Floats:
    kernel = np.ones(max(round(samples), 1))
    return np.convolve(signal, kernel, "same") / np.convolve(np.ones(len(signal)), kernel, "same")


def cross(first: Floats, second: Floats) -> Floats:
    """NumPy's own takes twenty times as long."""
    (a, b, c), (x, y, z) = first.tolist(), second.tolist()
    return np.array([b * z - c * y, c * x - a * z, a * y - b * x])


def angle_between(first: Floats, second: Floats | Sequence[float]) -> float:
    return angle(first.tolist(), second.tolist() if isinstance(second, np.ndarray) else second)
