"""The running checks on real movement: quiet with sound sensors, and quick with broken ones.

`edge-study alarms faults` measures both on all of the recordings.
"""

import numpy as np
import pytest

from edge.body import ANKLES
from edge.traces import Trace
from studies.sensor_checks import alarms_in, verdicts
from training.datasets import load, sfu

LEFT = ANKLES[0]


@pytest.fixture(scope="module")
def walks(recordings):
    """Two people's, on the level and on stairs."""
    paths = {
        kind: sorted(recordings("sfu").glob(f"*/ADLs/*_{kind}_trial1.csv")) for kind in ("NW", "AS", "DS")
    }
    return {kind: [sfu.read(path) for path in own[:2]] for kind, own in paths.items()}


def test_sound_sensors_raise_no_alarm_on_the_level_or_on_stairs(walks):
    assert alarms_in([each for own in walks.values() for each in own])["alarms"] == 0


def test_turning_on_the_spot_with_parkinsons_is_no_slip(recordings):
    turning = [each for each in load("pdfe", recordings("pdfe")) if each.person in ("SUB10", "SUB20")]
    assert len(turning) == 2
    assert alarms_in(turning)["left_out"] == 0


def test_a_leg_that_rests_while_the_other_exercises_is_still_worn(recordings):
    exercises = [each for each in load("bilkent", recordings("bilkent")) if each.person == "s1"]
    assert alarms_in([each for each in exercises if "template" in each.name])["left_out"] == 0


@pytest.mark.parametrize("kind", ["NW", "AS"])
@pytest.mark.parametrize(
    ("site", "gains", "offset"),
    [
        (LEFT, (1, 1, 1, 0.5, 0.5, 0.5), 0),
        (LEFT, (1, 1, 1, 2, 2, 2), 0),
        (LEFT, (-1, 1, 1, 1, 1, 1), 0),
        (LEFT, 1, (0, 0, 0, 1, 0, 0)),
        (LEFT, 1, (0, 0, 0, 0, 0, 1.5)),
        ("belt", (1, 1, 1, 4, 4, 4), 0),
    ],
)
def test_a_broken_sensor_shows_in_one_short_walk(walks, kind, site, gains, offset):
    for trace in (each.trace for each in walks[kind]):
        sets_off = trace.t[np.argmax(np.abs(trace.imu[LEFT][:, 4]) > 1)]
        values = np.where((trace.t > sets_off)[:, None], trace.imu[site] * gains + offset, trace.imu[site])
        assert any(any(verdict[1:]) for verdict in verdicts(Trace(trace.t, {**trace.imu, site: values})))
