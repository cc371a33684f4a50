"""Faults of the sensors themselves, laid over a recording from some moment on."""

from collections.abc import Callable

import numpy as np

from edge.body import ANKLES
from edge.simulation.curves import Array
from edge.simulation.life import handling
from edge.simulation.life.figure import STEP
from edge.simulation.skeleton import LIMITS, NOISE, ideal_imu
from edge.traces.trace import Trace

SensorFault = Callable[[Trace, float, np.random.Generator], Trace]
"""Takes a trace and the time at which the fault begins."""

_BEFORE_S = 0.1


def dropped(trace: Trace, start: float, rng: np.random.Generator) -> Trace:
    """One sensor comes loose, falls, tumbles and lies still."""
    site = str(rng.choice(trace.sites))
    rows = int((trace.t[-1] - start + 2 * _BEFORE_S) / STEP)
    held = handling.Path(np.zeros((rows, 3)), np.tile(np.eye(3), (rows, 1, 1)))
    loose = ideal_imu(*handling.dropped(held, _BEFORE_S, handling.height_of(site, rng), rng), STEP)

    def falling(t: Array, values: Array) -> Array:
        rows = np.rint((t - start + _BEFORE_S) / STEP).astype(int).clip(0, len(loose) - 1)
        # On the way it knocks against the leg and the floor.
        rattle = np.tanh(np.linalg.norm(loose[rows, 3:], axis=1, keepdims=True)) * rng.exponential(40)
        knocks = rattle * (np.linalg.norm(loose[rows, :3], axis=1, keepdims=True) > 1)
        return np.asarray(
            loose[rows] + NOISE * (1 + knocks * rng.uniform(0, 5)) * rng.normal(size=values.shape)
        )

    return _changed(trace, site, start, falling)


def swapped(trace: Trace, start: float, rng: np.random.Generator) -> Trace:
    """Each ankle's sensor is on the other leg, and so faces backward. It is so from the beginning."""
    other = dict(zip(ANKLES, ANKLES[::-1], strict=True)) if set(ANKLES) <= set(trace.sites) else {}
    imu = {
        site: trace.imu[other.get(site, site)] * ((-1, -1, 1, -1, -1, 1) if site in ANKLES else 1)
        for site in trace.sites
    }
    return Trace(trace.t, imu)


def stuck_axis(trace: Trace, start: float, rng: np.random.Generator) -> Trace:
    """One axis of one sensor stays at its limit."""
    axis, sign = rng.integers(6), rng.choice([-1, 1])
    stuck = np.arange(6) == axis
    return _changed(
        trace, str(rng.choice(trace.sites)), start, lambda _, values: np.where(stuck, sign * LIMITS, values)
    )


def wrong_gyro_range(trace: Trace, start: float, rng: np.random.Generator) -> Trace:
    """One gyro reads two or four times too much, or too little."""
    gain = np.repeat([1.0, rng.choice([0.25, 0.5, 2, 2, 4, 4])], 3)
    return _changed(trace, str(rng.choice(trace.sites)), start, lambda _, values: values * gain)


SENSOR_FAULTS: dict[str, SensorFault] = {
    "dropped": dropped,
    "swapped": swapped,
    "stuck-axis": stuck_axis,
    "gyro-range": wrong_gyro_range,
}


def _changed(trace: Trace, site: str, start: float, change: Callable[[Array, Array], Array]) -> Trace:
    values = trace.imu[site].astype(float)
    rows = (trace.t >= start) & ~np.isnan(values[:, 0])
    values[rows] = np.clip(change(trace.t[rows].astype(float), values[rows]), -LIMITS, LIMITS)
    return Trace(trace.t, {**trace.imu, site: values})
