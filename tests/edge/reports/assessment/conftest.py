import numpy as np
import pytest

from edge.body import GRAVITY
from edge.samples import Trace


@pytest.fixture
def simulated_tug():
    """Makes a crude simulated TUG at the belt; returns the trace and its true phase boundaries."""

    def make(durations=(1.5, 3, 2, 3, 1.5, 1.5), rest=2.0, turns=(180, -180)):
        edges = rest + np.cumsum([0, *durations])
        t = np.arange(0, edges[-1] + rest, 0.01)
        values = np.random.default_rng(0).normal(0, 0.01, (len(t), 6))
        walking = (t >= edges[1]) & (t < edges[5])
        values[:, 2] += GRAVITY + 3 * walking * np.sin(2 * np.pi * 2 * t)
        values[:, 3] += 0.6 * walking * np.cos(2 * np.pi * t)
        values[:, 4] += 0.6 * ((t >= edges[0]) & (t < edges[6])) * np.sign(np.sin(2 * np.pi * t))
        for phase, degrees in zip((2, 4), turns, strict=True):
            values[(t >= edges[phase]) & (t < edges[phase + 1]), 5] += np.radians(degrees) / durations[phase]
        return Trace(t, {"belt": values}), edges

    return make
