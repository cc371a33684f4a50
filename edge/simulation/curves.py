"""The shapes in time that simulated movements are made of."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def ease(progress: Array) -> Array:
    """The minimum-jerk path from 0 to 1 that unhurried movements follow."""
    u = np.clip(progress, 0.0, 1.0)
    return np.asarray(u**3 * (10 - 15 * u + 6 * u**2))


def bump(progress: Array, peak: float = 0.5, hold: float = 0.0) -> Array:
    """From 0 up to 1 and back. It stays up for the share `hold`, and `peak` divides the rest."""
    return ease(progress / (peak * (1 - hold))) * ease((1 - progress) / ((1 - peak) * (1 - hold)))


def ring(since: Array, hertz: float, decay: float) -> Array:
    """A dying vibration that starts from rest at `since` = 0."""
    age = np.maximum(since, 0.0)
    return np.asarray(np.exp(-decay * age) * np.sin(2 * np.pi * hertz * age) * ease(age * hertz))


def smoothed(values: Array, width: float) -> Array:
    """Blurred along the first axis by a bell curve whose deviation is `width` rows."""
    reach = int(4 * width) + 1
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    padded = np.pad(values.reshape(len(values), -1), ((reach, reach), (0, 0)), mode="edge")
    columns = [np.convolve(column, kernel / kernel.sum(), "valid") for column in padded.T]
    return np.column_stack(columns).reshape(values.shape)


def wander(t: Array, columns: int, hertz: float, rng: np.random.Generator) -> Array:
    """Smooth noise (len(t), columns) with a deviation near 1, and its power around `hertz`."""
    waves = 4
    speeds = 2 * np.pi * hertz * np.exp(rng.uniform(-1.0, 0.5, (columns, waves)))
    phases = rng.uniform(0, 2 * np.pi, (columns, waves))
    return np.asarray(np.sin(t[:, None, None] * speeds + phases).sum(axis=2) * np.sqrt(2 / waves))


def log_uniform(low: float, high: float, rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
