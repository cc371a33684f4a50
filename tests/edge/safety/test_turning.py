"""A sensor that is tilted, swings and turns by known amounts."""

import numpy as np
import pytest

from edge.body import GRAVITY
from edge.safety.turning import Turning
from edge.signal.recent import Window
from tests.edge.calibration.straps import turn

BIAS = np.array([0.2, -0.3, 0.1])


def window(heading_rate=0.0, swing=0.0, offset=(0, 0, 0)):
    """The swing is a pitch, in degrees, twice in the window."""
    strap, rows = turn("x", 35) @ turn("z", 50), []
    for t in np.arange(0, 2.4, 0.01):
        pose, later = (
            turn("z", np.degrees(heading_rate * at)) @ turn("y", swing * np.sin(at * np.pi / 0.6)) @ strap
            for at in (t, t + 1e-5)
        )
        step = pose.T @ later
        rate = np.array([step[2, 1], step[0, 2], step[1, 0]]) / 1e-5
        rows.append([t, *(pose[2] * GRAVITY), *(rate + BIAS + strap.T @ offset)])
    return Window(np.array(rows))


@pytest.mark.parametrize("rate", [-1.5, 0.0, 0.7])
def test_the_heading_is_followed_through_a_wide_swing(rate):
    turning = Turning(window(rate, swing=50), BIAS)
    assert turning.heading_rate() == pytest.approx(rate, abs=0.06)
    assert turning.gravity() == pytest.approx(GRAVITY, rel=0.01)
    assert turning.drift() < 0.05


@pytest.mark.parametrize("size", [0.4, 1.0])
def test_an_offset_about_a_level_axis_is_measured(size):
    turning = Turning(window(offset=(0, size, 0)), BIAS)
    assert (turning.drift(), turning.unseen_tilting) == pytest.approx((size, size), rel=0.05)
    assert turning.about_up == pytest.approx(0, abs=0.01)
