"""One sensor from an app that writes a file for each quantity, each on times of its own."""

import logging
from collections.abc import Iterator, Mapping

import numpy as np

from edge.body import AXES, Floats
from edge.errors import SoftfallError
from edge.traces.headings import GRAVITY_ALONE
from edge.traces.plausibility import doubt_units, evident_units
from edge.traces.spool import Spool, Stream
from edge.traces.units import ACCELERATION, ROTATION

_LONGEST_BRIDGE_S = 0.25
_HAS_GRAVITY = 4.0  # m/s², for the median magnitude
_log = logging.getLogger(__name__)


def paired(site: str, parts: Mapping[str, Spool]) -> Spool:
    """`parts` are by quantity. The samples have the accelerometer's times."""
    if missing := {ACCELERATION, ROTATION} - parts.keys():
        raise SoftfallError(f"{site}: none of its files has {missing.pop()}")
    parts = dict(parts)
    if np.median(np.linalg.norm(parts[ACCELERATION].sample().values, axis=1)) > _HAS_GRAVITY:
        parts.pop(GRAVITY_ALONE, None)
    spool = Spool(len(AXES), _stretches(parts))
    if len(spool) < 2:
        raise SoftfallError(f"{site}: its files' times do not overlap; they must be of one recording")
    sample = spool.sample()
    if doubt := doubt_units(*sample):
        units = ",".join(unit.name for unit in evident_units(*sample, True, True))
        fix = f"pass --units {units}" if units else "check --units"
        if doubt.axis == 0:
            fix += "; if gravity was taken out, give the file of total acceleration, or that of gravity too"
        if doubt.certain:
            raise SoftfallError(f"{site}: {doubt.finding}; {fix}")
        _log.warning("%s: %s; %s", site, doubt.finding, fix)
    return spool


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
