"""Windows of a sensor that is tilted, swings and turns by known amounts."""

import numpy as np

from edge.body import GRAVITY
from edge.core.window import Window
from edge.simulation.straps import turn
from tests.edge.scenes import STANDING

T = np.arange(0, 2.4, 0.02)
ASKEW = turn("x", 35) @ turn("z", 50)
BEAT = np.sin(T * np.pi / 0.3) * np.sqrt(2)
"""Has a spread of 1 in each half of the window."""


def moving(heading_rate=0.0, swing=0.0, lean_rate=0.0, strap=ASKEW):
    """Exact samples. The swing is a pitch, in degrees, twice in the window; the rates are in rad/s."""
    rows = []
    for t in T:
        pose, later = (
            turn("z", np.degrees(heading_rate * at))
            @ turn("y", swing * np.sin(at * np.pi / 0.6) + np.degrees(lean_rate * at))
            @ strap
            for at in (t, t + 1e-5)
        )
        step = pose.T @ later
        rows.append([*(pose[2] * GRAVITY), *(np.array([step[2, 1], step[0, 2], step[1, 0]]) / 1e-5)])
    return np.array(rows)


def shaken(*spreads):
    """An upright sensor whose six axes stray by these amounts, and all by a little."""
    return STANDING + np.outer(BEAT, np.add(spreads, 1e-3))


def window(values, start=0.0):
    return Window(np.column_stack([T + start, values]))
