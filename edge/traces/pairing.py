"""One sensor from quantities that were logged apart, each on times of its own."""

from collections.abc import Iterator, Mapping

import numpy as np

from edge.body import AXES, Floats
from edge.traces.headings import GRAVITY_ALONE
from edge.traces.plausibility import lacks_gravity
from edge.traces.spool import Spool, Stream
from edge.traces.units import ACCELERATION, ROTATION

_LONGEST_BRIDGE_S = 0.25  # between two samples that a value is interpolated from


def needs_gravity(parts: Mapping[str, Spool]) -> bool:
    if GRAVITY_ALONE not in parts:
        return False
    t, force = next(parts[ACCELERATION].stretches())
    return lacks_gravity(force + 0 * (gravity := _at(t, parts[GRAVITY_ALONE])), gravity)


def paired(parts: Mapping[str, Spool]) -> Spool:
    """`parts` are by quantity. The samples have the accelerometer's times, where all parts overlap."""
    return Spool(len(AXES), _stretches(parts))


def _stretches(parts: Mapping[str, Spool]) -> Iterator[Stream]:
    for t, force in parts[ACCELERATION].stretches():
        if GRAVITY_ALONE in parts:
            force = force + _at(t, parts[GRAVITY_ALONE])
        values = np.hstack([force, _at(t, parts[ROTATION])])
        known = ~np.isnan(values).any(axis=1)
        yield Stream(t[known], values[known])


def _at(t: Floats, spool: Spool) -> Floats:
    """NaN where the spool has no samples close on both sides."""
    times, values = spool.between(t[0], t[-1], margin=1)
    found = np.column_stack([np.interp(t, times, axis, np.nan, np.nan) for axis in values.T])
    after = times[np.searchsorted(times, t).clip(max=len(times) - 1)]
    before = times[(np.searchsorted(times, t, side="right") - 1).clip(min=0)]
    found[after - before > _LONGEST_BRIDGE_S] = np.nan
    return found
