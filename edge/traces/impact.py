"""When a fall lands, derived by rule from the acceleration at the waist, or estimated from the ankles."""

from typing import NamedTuple

import numpy as np

from edge.body import GRAVITY, Floats
from edge.samples import Trace

IMPACT_LEVEL = 3 * GRAVITY
SEARCH_S = 1.0
_BEFORE_EVENT_S, _AFTER_EVENT_S = 0.5, 2.0
_STEP_S = 0.01
ESTIMATE_ERROR_S = (0.14, 0.5)
"""Of `estimate_impact`, in half and in nine tenths of SFU's falls. A test measures it."""
BY_RULE = "The impact is derived by rule from the belt's acceleration."
ESTIMATED = (
    "With no belt, the impact is only estimated from the ankles. In SFU's falls that estimate is within "
    f"{ESTIMATE_ERROR_S[0] * 1000:.0f} ms half of the time, and within {ESTIMATE_ERROR_S[1] * 1000:.0f} ms "
    "nine times in ten."
)


class Impact(NamedTuple):
    impact_t: float
    peak_t: float


def find_impact(t: Floats, values: Floats) -> Impact:
    """The first sample to reach 3 g in the second before the peak, or else the peak itself.

    `values` holds acceleration in its first three columns, so `find_impact(*trace.site("belt"))`
    works. The peak alone would flatter a trigger, because it is often a bounce.
    """
    magnitude = np.linalg.norm(values[:, :3], axis=1)
    peak = int(magnitude.argmax())
    start = int(np.searchsorted(t, t[peak] - SEARCH_S))
    hard = np.flatnonzero(magnitude[start : peak + 1] >= IMPACT_LEVEL)
    first = start + int(hard[0]) if hard.size else peak
    return Impact(float(t[first]), float(t[peak]))


def estimate_impact(trace: Trace, event_t: float) -> float | None:
    """For ankles alone: the moment by which half of the legs' jolting about `event_t` has happened.

    Feet strike the floor before and after the hip does, so no single peak marks it.
    """
    grid = np.arange(event_t - _BEFORE_EVENT_S, min(event_t + _AFTER_EVENT_S, trace.t[-1]), _STEP_S)
    jolts = [
        np.abs(np.interp(grid, t, np.linalg.norm(values[:, :3], axis=1)) - GRAVITY)
        for t, values in map(trace.site, trace.sites)
        if len(t)
    ]
    if not (len(grid) and jolts):
        return None
    so_far = np.cumsum(np.sum(jolts, axis=0))
    return max(float(grid[np.searchsorted(so_far, so_far[-1] / 2)]), float(trace.t[0]))


def impact_near(trace: Trace, event_t: float) -> tuple[float | None, str]:
    """The landing of a fall that began about `event_t`, and a sentence on how that was found."""
    near = trace.between(event_t - _BEFORE_EVENT_S, event_t + _AFTER_EVENT_S)
    if "belt" in near.sites and len(near.site("belt")[0]):
        return find_impact(*near.site("belt")).impact_t, BY_RULE
    return estimate_impact(trace, event_t), ESTIMATED
