"""What one sensor concludes from its windows, with the other sensors' word given by the test."""

import numpy as np
import pytest

from edge.body import SITES
from edge.calibration import SensorCalibration
from edge.calibration.gait import angle_between
from edge.safety import sensor as sensor_module
from edge.safety.health import Health
from edge.safety.sensor import Sensor
from edge.simulation.wearer import simulate
from tests.edge.calibration.straps import turn
from tests.edge.safety.parts.windows import shaken
from tests.edge.scenes import STANDING, noise

LEG = "left_ankle"
WALK = simulate([("stand", 1), ("walk", 16)], SITES, rate=50).trace.between(3, 17)
STRIDES, HIPS = WALK.imu[LEG], WALK.imu["belt"]
REST = STANDING + noise(STRIDES)


class Worn:
    def __init__(self, site=LEG, frame=None, *, finds_frame=False, facing_matters=True):
        self.sensor = Sensor(
            site, frame, finds_frame=finds_frame, facing_matters=facing_matters, trusted=True, rate_hz=0.0
        )
        self.now = 1000.0

    def do(self, seconds, values, *, walking=False, a_leg_is_true=False):
        """Takes samples at 50 Hz, and looks twice a second."""
        for row, sample in enumerate(values[: round(seconds * 50)].tolist(), 1):
            self.now += 0.02
            self.sensor.recent.push(self.now, sample)
            if row % 25 == 0:
                self.sensor.look(walking)
                self.sensor.judge(walking, a_leg_is_true, self.now)
                self.sensor.conclude()
        return self.sensor.fault


def turned(values, axis, degrees):
    return values @ np.kron(np.eye(2), turn(axis, degrees)).T


@pytest.fixture
def no_stride_is_plain(monkeypatch):
    """As a weak leg's are not."""
    real = sensor_module.stride_in
    unsure = {"plain": False, "climbs": False, "mirrored": False}
    monkeypatch.setattr(sensor_module, "stride_in", lambda *a: (s := real(*a)) and s._replace(**unsure))


@pytest.mark.parametrize(
    ("site", "vouched", "fault"), [(LEG, True, Health.SLIPPED), (LEG, False, None), ("belt", True, None)]
)
def test_unclear_strides_show_a_slip_only_if_the_other_leg_strides_true(
    no_stride_is_plain, site, vouched, fault
):
    assert Worn(site).do(6, turned(WALK.imu[site], "z", 90), a_leg_is_true=vouched) is fault


@pytest.mark.parametrize(("walking", "fault"), [(True, None), (False, Health.CALIBRATING)])
def test_unclear_strides_give_a_frame_only_if_another_sensor_shows_walking(
    no_stride_is_plain, walking, fault
):
    assert Worn(finds_frame=True).do(6, STRIDES, walking=walking) is fault


@pytest.mark.parametrize("legs_walk", [True, False])
def test_a_belt_needs_no_rhythm_while_the_legs_walk(legs_walk):
    worn = Worn("belt")
    worn.do(3, STANDING + np.random.default_rng(0).normal(size=(150, 6)) * (2, 1, 2, 0.2, 0.2, 0.2))
    worn.sensor.recent.push(worn.now + 0.02, STANDING)
    worn.sensor.look(legs_walk)
    assert (worn.sensor.stride is not None) == legs_walk


@pytest.mark.parametrize(("degrees", "soon"), [(90, True), (40, False)])
def test_a_frame_is_replaced_soon_if_strides_contradict_it_and_slowly_if_they_only_differ(degrees, soon):
    worn, left = Worn(finds_frame=True), turn("z", degrees)[:, 1]
    assert worn.do(5, STRIDES) is None
    worn.do(5, turned(STRIDES[250:], "z", degrees))
    assert (angle_between(left, worn.sensor.frame.rotation[1]) < 0.3) == soon
    for _ in range(3):
        assert worn.do(14, turned(STRIDES, "z", degrees)) is None
    assert angle_between(left, worn.sensor.frame.rotation[1]) < 0.3


@pytest.mark.parametrize(("site", "facing_matters"), [(LEG, True), ("belt", True), ("belt", False)])
def test_a_found_frame_is_watched_as_its_site_needs(site, facing_matters):
    worn = Worn(site, finds_frame=True, facing_matters=facing_matters)
    assert worn.do(5, WALK.imu[site]) is None
    worn.do(2.5, turned(WALK.imu[site][250:], "z", 180 if site == LEG else 90))
    assert worn.sensor.is_unsettled == facing_matters


@pytest.mark.parametrize(("off_s", "fault"), [(590, None), (610, Health.CALIBRATING)])
def test_after_ten_minutes_off_its_frame_must_be_found_again(off_s, fault):
    worn = Worn(finds_frame=True)
    worn.do(5, STRIDES)
    worn.do(3, REST)
    worn.sensor.wearing.take_off(worn.now - off_s)
    assert worn.do(1, REST) is Health.NOT_WORN
    worn.sensor.wearing.off_since = None
    assert worn.do(1, REST) is fault


@pytest.mark.parametrize(
    ("worn", "seconds", "fault"),
    [
        (lambda: Worn(frame=SensorCalibration()), 4, Health.INCONSISTENT),
        (lambda: Worn(frame=SensorCalibration(gyro_bias=(1, 0, 0))), 12, None),
        (Worn, 9, None),
        (Worn, 12, Health.INCONSISTENT),
        (lambda: Worn(finds_frame=True), 12, Health.CALIBRATING),
    ],
    ids=["calibrated", "with that bias", "uncalibrated", "uncalibrated for long", "with no frame yet"],
)
def test_a_gyro_is_held_to_its_bias_once_that_should_be_known(worn, seconds, fault):
    assert worn().do(seconds, np.tile(shaken(1, 1, 1, 0.2, 0.2, 0.2), (5, 1)) + np.eye(6)[3] * 1.2) is fault


def test_a_leg_is_looked_at_sooner_for_a_while_after_its_strides_end():
    leg, belt = Worn(), Worn("belt")
    leg.do(4, STRIDES)
    assert not leg.sensor.is_unsettled
    unsettled = []
    for _ in range(12):
        leg.do(0.5, REST)
        unsettled.append(leg.sensor.is_unsettled)
    assert sum(unsettled) in (5, 6) and not unsettled[-1]
    belt.do(4, HIPS)
    belt.do(2.5, REST)
    assert not belt.sensor.is_unsettled


@pytest.mark.parametrize(
    ("steps", "thin"),
    [
        ([0.01, 0.01, 0.07], True),
        ([0.01, 0.01, 0.05], False),
        ([0.001, 0.001, 0.09], False),
        ([0.014, 0.014, 0.1], False),
        ([0.03], False),
    ],
    ids=["a third of 100 Hz", "over 40% of it", "stamped in batches", "a slow sensor's", "even"],
)
def test_its_shortest_steps_show_a_link_that_was_always_thin(steps, thin):
    sensor = Worn().sensor
    for t, sample in zip(np.cumsum(steps * 100), REST.tolist(), strict=False):
        sensor.recent.push(t, sample)
    sensor.look(False)
    sensor.judge(False, False, t)
    assert sensor.weakness == "is losing most of its samples" * thin


@pytest.mark.parametrize(("share", "late"), [(0.75, True), (0.65, False)])
def test_it_is_late_while_most_of_its_time_goes_in_long_waits(share, late):
    worn = Worn()
    worn.do(3, REST)
    worn.sensor.watch.waited_s = 50.0
    for _ in range(4):
        worn.sensor.watch.waited_s += share
        worn.now += 0.48
        worn.do(0.5, REST)
    assert ("bursts" in worn.sensor.weakness) == late


@pytest.mark.parametrize(("site", "fault"), [(LEG, Health.GYRO_DEAD), ("belt", None)])
def test_a_belt_may_turn_less_than_a_leg(site, fault):
    assert Worn(site).do(4, np.tile(shaken(3, 0, 2, 0, 0.1, 0), (2, 1))) is fault


@pytest.mark.parametrize(("walking", "fault"), [(True, Health.GYRO_DEAD), (False, None)])
def test_a_leg_must_turn_more_while_others_show_walking(walking, fault):
    assert Worn().do(4, np.tile(shaken(3, 0, 2, 0, 0.3, 0), (2, 1)), walking=walking) is fault


@pytest.mark.parametrize(("facing_matters", "fault"), [(True, Health.SLIPPED), (False, None)])
def test_a_belt_may_face_any_way_unless_a_model_minds(facing_matters, fault):
    assert Worn("belt", facing_matters=facing_matters).do(8, turned(HIPS, "z", 90)) is fault


def test_its_own_strides_show_it_worn_again():
    worn = Worn()
    worn.sensor.wearing.take_off(worn.now)
    worn.do(3, STRIDES)
    assert worn.sensor.wearing.seems_on


def test_a_new_frame_makes_the_detector_forget_the_old_samples():
    worn = Worn(frame=SensorCalibration(), finds_frame=True)
    assert (worn.sensor.frame, worn.sensor.fault) == (None, Health.CALIBRATING)
    assert (worn.do(4, STRIDES), worn.sensor.watch.health) == (None, Health.CALIBRATING)
