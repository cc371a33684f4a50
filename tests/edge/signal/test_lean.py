import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge.signal.channels import ALL_CHANNELS, CHANNELS, FACING_FREE_CHANNELS
from edge.signal.offline import ticks_of
from edge.simulation.skeleton import rotations
from edge.simulation.wearer import simulate
from edge.traces import Trace

FALL = simulate((("stand", 1), ("walk", 2), ("stand", 1), ("fall", 1)), ["belt"], rate=50)
angles = st.floats(-np.pi, np.pi)


def channels(names, turn=(0, 0, 0)):
    values = (FALL.trace.imu["belt"].reshape(-1, 2, 3) @ rotations(np.array(turn, float))).reshape(-1, 6)
    ticks = ticks_of(Trace(FALL.trace.t, {"belt": values}), lean=True)
    return ticks.channels[:, 0, [ALL_CHANNELS.index(name) for name in names]]


@settings(max_examples=15)
@given(angles)
def test_the_belts_channels_do_not_depend_on_which_way_it_faces(yaw):
    assert channels(FACING_FREE_CHANNELS, (0, 0, yaw)) == pytest.approx(
        channels(FACING_FREE_CHANNELS), abs=1e-3
    )


@settings(max_examples=15)
@given(st.tuples(angles, angles, angles))
def test_only_tilt_depends_on_how_it_leans(turn):
    names = [name for name in FACING_FREE_CHANNELS if name != "tilt"]
    assert channels(names, turn) == pytest.approx(channels(names), abs=1e-3)


def test_lean_is_small_in_walking_and_grows_in_a_fall():
    lean, leaning = channels(["lean", "leaning"], (0.4, 0.3, 2)).T
    impact = round(FALL.impact_t * 50)
    assert lean[:200].max() < 0.15
    assert lean[impact] > 0.8
    assert leaning[impact - 10 : impact].min() > 0


def test_asking_for_lean_changes_no_other_channel():
    assert np.array_equal(channels(CHANNELS), ticks_of(FALL.trace).channels[:, 0])
