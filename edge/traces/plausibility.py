"""Tells from the physics whether a sensor's numbers are really in m/s² and rad/s."""

from typing import NamedTuple

import numpy as np

from edge.body import GRAVITY, Floats
from edge.traces.units import ACCELERATION, DEGREES, MILLI_G, ROTATION, G, Unit

_LEAST_GRAVITY = 4.0
_MOST_GRAVITY = 28.0
_FASTEST_LIMB = 22.0
_BRISK_LIMB = 10.0
_STEP_S = 0.25
_OVERSTATED = 6.0
_LEAST_TILT = 0.02
_QUARTILES_IN_G = (0.85, 1.6)
_GYRO_OVER_GRAVITY = (0.4, 3.0)  # raw counts would give 8 or more
_CLEAR_TILT, _LEAST_AGREEMENT = 0.05, 0.1


class Doubt(NamedTuple):
    finding: str
    fix: str
    quantity: str
    certain: bool = True
    lacks_gravity: bool = False


def doubt_units(t: Floats, values: Floats, declared_degrees: bool = False) -> Doubt | None:
    """Uses magnitudes and changes only, so neither posture, mounting nor gyro bias matters."""
    # Rows of zeros are a dead sensor, which is the runtime's business, not a matter of units.
    alive = values[:, :3].any(axis=1)
    if not alive.any():
        return None
    if not alive.all():
        t, values = t[alive], values[alive]
    return _doubt_acceleration(values[:, :3]) or _doubt_rotation(t, values, declared_degrees)


def evident_units(t: Floats, values: Floats, for_acceleration: bool, for_rotation: bool) -> list[Unit]:
    """g, mg and deg/s, where the numbers cannot be SI and gravity bears that unit out."""
    low, high = np.percentile(np.linalg.norm(values[:, :3], axis=1), (25, 75)) / GRAVITY
    units = [
        unit
        for unit in (G, MILLI_G)
        if for_acceleration
        and _QUARTILES_IN_G[0] < low * unit.scale < 1.1
        and high * unit.scale < _QUARTILES_IN_G[1]
    ]
    by_gyro, by_gravity = tilt_changes(t, values)
    least, most = (ratio * by_gravity for ratio in _GYRO_OVER_GRAVITY)
    too_fast = (
        _FASTEST_LIMB < np.percentile(np.abs(values[:, 3:]).max(axis=1), 99) < np.degrees(_FASTEST_LIMB)
    )
    # Sway moves the accelerometer without a tilt, so a gyro that is too fast for radians may show less.
    fits = too_fast or (by_gravity > _LEAST_TILT and by_gyro * DEGREES.scale > least)
    return units + [DEGREES] * bool(
        for_rotation and fits and by_gyro * DEGREES.scale < max(most, _LEAST_TILT)
    )


def is_too_still(t: Floats, values: Floats) -> bool:
    """For gravity to show the gyro's unit."""
    return tilt_changes(t, values)[1] <= _LEAST_TILT


def lacks_gravity(acceleration: Floats, gravity: Floats) -> bool:
    """Whether the sum of the two is nearer to gravity's strength than the acceleration alone."""
    known = [each[~np.isnan(each).any(axis=1)] for each in (acceleration, gravity)]
    if not (rows := min(map(len, known))):
        return False
    acceleration, gravity = (each[:rows] for each in known)
    alone, summed, strength = (
        np.linalg.norm(each, axis=1) for each in (acceleration, acceleration + gravity, gravity)
    )
    return bool(np.median(np.abs(summed - strength)) < np.median(np.abs(alone - strength)))


def gyro_ignores_tilt(t: Floats, values: Floats) -> bool:
    by_gyro, by_gravity = _tilts(t, values)
    if _rms(by_gravity) < _CLEAR_TILT:
        return False
    agreement = np.mean(np.sum(by_gyro * by_gravity, axis=1))
    return bool(abs(agreement) <= _LEAST_AGREEMENT * _rms(by_gyro) * _rms(by_gravity))


def _doubt_acceleration(acceleration: Floats) -> Doubt | None:
    low, middle, high = np.percentile(np.linalg.norm(acceleration, axis=1), (25, 50, 75))
    found = f"acceleration is typically {middle:.3g} m/s², where gravity alone gives 9.81"
    if high < _LEAST_GRAVITY:
        fix = "if it is in g, put (g) after the column names (it must include gravity)"
        return Doubt(found, fix, ACCELERATION, lacks_gravity=True)
    if low > _MOST_GRAVITY:
        return Doubt(found, "put its true unit, (m/s2), (g) or (mg), after the column names", ACCELERATION)
    return None


def _doubt_rotation(t: Floats, values: Floats, declared_degrees: bool) -> Doubt | None:
    speed = np.abs(values[:, 3:]).max(axis=1)
    fast = float(np.percentile(speed, 99))
    fix = "if it is in degrees, put (deg/s) after the column names"
    if fast > _FASTEST_LIMB and (speed > _FASTEST_LIMB).sum() > 2:
        return Doubt(f"rotation reaches {fast:.3g} rad/s, more than a body can do", fix, ROTATION)
    by_gyro, by_gravity = tilt_changes(t, values)
    if by_gyro > max(_OVERSTATED * by_gravity, _LEAST_TILT):
        cause = "rotation in rad/s is far larger than the tilt that gravity shows"
        return Doubt(cause, fix, ROTATION, certain=fast > _BRISK_LIMB)
    if (
        declared_degrees
        and np.degrees(fast) < _FASTEST_LIMB
        and by_gravity > max(_OVERSTATED * 2 * by_gyro, _LEAST_TILT)
    ):
        cause = "rotation in deg/s is far smaller than the tilt that gravity shows"
        return Doubt(
            cause, "if it is in radians, put (rad/s) after the column names", ROTATION, certain=False
        )
    return None


def tilt_changes(t: Floats, values: Floats) -> tuple[float, float]:
    """How far the sensor tilts in a quarter second (RMS, rad): by the gyro, and by the accelerometer."""
    by_gyro, by_gravity = _tilts(t, values)
    return _rms(by_gyro), _rms(by_gravity)


def _tilts(t: Floats, values: Floats) -> tuple[Floats, Floats]:
    starts = np.flatnonzero(np.diff(np.floor((t - t[0]) / _STEP_S), prepend=-1))
    if len(starts) < 4:
        return np.zeros((1, 3)), np.zeros((1, 3))
    means = np.add.reduceat(values, starts) / np.diff(starts, append=len(t))[:, None]
    up = means[:, :3] / np.maximum(np.linalg.norm(means[:, :3], axis=1, keepdims=True), 1e-9)
    rotation = means[:, 3:] - np.median(means[:, 3:], axis=0)
    by_gyro = np.cross((rotation[1:] + rotation[:-1]) / 2, up[1:]) * _STEP_S
    return by_gyro, np.diff(up, axis=0)


def _rms(vectors: Floats) -> float:
    return float(np.sqrt(np.mean(np.sum(vectors**2, axis=1))))
