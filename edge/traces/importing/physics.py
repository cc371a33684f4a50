"""Checks a sensor against gravity: its strength, and the gyro's scale, sign and timing.

Turned into the room by a true gyro, acceleration is gravity and a little shaking. A false gyro swings gravity
about, which shows as a swinging velocity and a mean that is not 1 g. So the gyro as given competes with the
usual mistakes.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from edge.body import GRAVITY, Floats

_RATE_HZ = 50
_WINDOW_S = 2.0  # a stride or two, and too short for much drift
_MOST_WINDOWS = 24  # those that move most; more add time and nothing else
_LONGEST_GAP_S = 0.15  # within a window
_GRAVITY_TOLERANCE = 0.15  # as a share; a wrong range setting is off by a factor of two
_SCALES = (1 / 57.3, 0.1, 0.25, 0.5, 2.0, 4.0, 10.0, 57.3, 100.0, 1000.0)  # degrees, ranges, decimal points
_LAGS_S = (-0.4, -0.2, -0.1, 0.1, 0.2, 0.4)
_CLEARLY_BETTER = 0.6  # one misfit over another
_FAR_BETTER = 0.4  # for a lag, which in a steady walk can hide the leg's own swing
_BETTER = 0.85
_AT_REST = 0.05  # (m/s²)², the variance of acceleration
_SENSOR_ERROR = 0.2  # m/s², in a sound accelerometer's reading of gravity
_NOISE = 0.02  # m/s, added to every misfit so that rounding wins nothing


class Finding(NamedTuple):
    words: str
    is_fault: bool = False


class _Guess(NamedTuple):
    scales: tuple[float, ...] = (1.0, 1.0, 1.0)
    lag_s: float = 0.0


_AS_GIVEN, _NEGATED, _DEAD = _Guess(), _Guess((-1.0,) * 3), _Guess((0.0,) * 3)
_GUESSES = (
    *(_Guess(signs) for signs in product((1.0, -1.0), repeat=3)),
    *(_Guess((scale,) * 3) for scale in (0.0, *_SCALES)),
    *(_Guess(lag_s=lag_s) for lag_s in _LAGS_S),
)


def check_physics(t: Floats, values: Floats) -> list[Finding]:
    """One finding for gravity and one for the gyro."""
    starts = _liveliest_starts(t, values)
    strengths = [float(np.median(np.linalg.norm(values[:, :3], axis=1)))]
    gyro = Finding("the recording is too short or broken up to check the gyro")
    if len(starts):
        in_room = _in_room(t, values, starts)
        strength = np.linalg.norm(in_room.mean(axis=0), axis=-1)
        strengths.append(float(np.median(strength[0])))
        velocity = np.cumsum(in_room - in_room.mean(axis=0), axis=0) / _RATE_HZ
        lost = np.maximum(np.abs(strength - GRAVITY) - _SENSOR_ERROR, 0) * _WINDOW_S / 2
        misfits = (np.sqrt(velocity.var(axis=0).sum(axis=-1)) + lost).mean(axis=-1) + _NOISE
        gyro = _gyro_finding(dict(zip(_GUESSES, misfits.tolist(), strict=True)))
    in_g = min(strengths, key=lambda each: abs(each - GRAVITY)) / GRAVITY
    if abs(in_g - 1) > _GRAVITY_TOLERANCE:
        return [Finding(f"gravity reads {in_g:.2f} g; check the sensor's range and --units", True), gyro]
    return [Finding(f"gravity reads {in_g:.2f} g"), gyro]


def _gyro_finding(misfits: dict[_Guess, float]) -> Finding:
    given, best = misfits[_AS_GIVEN], min(misfits, key=misfits.__getitem__)
    # Shaking can favour a smaller gyro by chance, so a mistake must also beat having no gyro at all.
    needed = _FAR_BETTER if best.lag_s else _CLEARLY_BETTER
    if misfits[best] < needed * given and misfits[best] < _BETTER * misfits[_DEAD]:
        return Finding(_mistake(best), True)
    if misfits[_DEAD] < _FAR_BETTER * given:
        return Finding("the gyro shows turns that gravity does not; check its columns and --units", True)
    if given < _BETTER * min(misfits[_NEGATED], misfits[_DEAD]) and misfits[best] > _BETTER * given:
        return Finding("the gyro agrees with how gravity turns")
    if given < _BETTER * misfits[_NEGATED]:
        return Finding("the gyro's sign is right; this movement cannot show its scale or timing")
    return Finding("this movement cannot show the gyro's scale, sign or timing")


def _mistake(guess: _Guess) -> str:
    if guess.lag_s:
        when = f"{abs(guess.lag_s):g} s {'after' if guess.lag_s > 0 else 'before'}"
        return f"the gyro turns about {when} gravity does; check that both are on one clock"
    if negated := [axis for axis, scale in zip("xyz", guess.scales, strict=True) if scale < 0]:
        return f"the gyro turns against gravity about {', '.join(negated)}; check its sign and its axes"
    times = max(scale := guess.scales[0], 1 / scale)
    size = f"{'far ' * (times > 4)}too {'small' if scale > 1 else 'large'}"
    return f"the gyro is {size} for the tilt that gravity shows, by about {times:.0f} times; check --units"


def _liveliest_starts(t: Floats, values: Floats) -> Floats:
    """Of windows that have no gap."""
    margin_s = max(_LAGS_S)
    rows = np.flatnonzero(np.diff((t - t[0] + _WINDOW_S - margin_s) // _WINDOW_S)) + 1
    rows = rows[t[rows] + _WINDOW_S + margin_s <= t[-1]]
    windows = [slice(row, np.searchsorted(t, t[row] + _WINDOW_S) + 1) for row in rows]
    lively = [
        (values[at, :3].var(axis=0).sum(), t[at][0])
        for at in windows
        if np.diff(t[at]).max() < _LONGEST_GAP_S
    ]
    return np.array([start for _, start in sorted(lively)[-_MOST_WINDOWS:]])


def _in_room(t: Floats, values: Floats, starts: Floats) -> Floats:
    """Acceleration in each window's first axes: by time, guess, window and axis."""
    grid = np.arange(_WINDOW_S * _RATE_HZ + 1)[:, None] / _RATE_HZ + starts
    # Integrals, so that resampling averages, and a jolt between two grid points is not lost.
    steps = np.diff(t)[:, None] * (values[1:] + values[:-1] - 2 * np.r_[0, 0, 0, _bias(values)]) / 2
    sums = np.cumsum(np.vstack([np.zeros(values.shape[1]), steps]), axis=0)

    def changes(axes: slice, lag_s: float) -> Floats:
        return np.diff(np.stack([np.interp(grid + lag_s, t, each) for each in sums.T[axes]], axis=-1), axis=0)

    force = changes(slice(0, 3), 0.0) * _RATE_HZ
    by_lag = {lag_s: changes(slice(3, 6), lag_s) for lag_s in (0.0, *_LAGS_S)}
    turns = np.stack([by_lag[guess.lag_s] * guess.scales for guess in _GUESSES], axis=1)
    half = np.cross(np.eye(3), turns[..., None, :] / 2)
    rotations = np.linalg.solve(np.eye(3) - half, np.eye(3) + half)
    in_room, attitude = np.empty_like(turns), np.broadcast_to(np.eye(3), rotations.shape[1:])
    for step, rotation in enumerate(rotations):
        before, attitude = attitude, attitude @ rotation
        in_room[step] = ((before + attitude) / 2 @ force[step, ..., None])[..., 0]
    return in_room


def _bias(values: Floats) -> Floats:
    """What the gyro reads at rest; with no rest, its mean."""
    parts = np.array_split(values, max(len(values) // 64, 1))
    stillest = min(parts, key=lambda part: float(part[:, :3].var(axis=0).sum()))
    return np.asarray(
        (stillest if stillest[:, :3].var(axis=0).sum() < _AT_REST else values)[:, 3:].mean(axis=0)
    )
