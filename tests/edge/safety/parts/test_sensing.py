"""The sensors together, with no detector."""

from types import SimpleNamespace

import numpy as np
import pytest

from edge.body import ANKLES, SITES
from edge.calibration import Calibration, SensorCalibration
from edge.safety.sensing import TAKEN_OFF, Sensors, _is_walking
from edge.safety.sensor import Sensor
from edge.simulation.wearer import simulate
from edge.traces import Trace
from tests.edge.calibration.straps import on_the_wrong_legs, strapped, turn
from tests.edge.scenes import LYING, STANDING, joined, noise, still

LEFT, RIGHT = ANKLES
WALK = joined(simulate([("stand", 1), ("walk", 14)], SITES, rate=50).trace.between(3, 15))
LEGS = WALK.select(ANKLES)


def play(trace, sensors=None, moving=lambda t: False):
    """Returns the sensors, and what they said at each row."""
    sensors, said = sensors or Sensors(trace.sites, bool, trusted=True), []
    for row, t in enumerate((trace.t + 1000).tolist()):
        for site, values in trace.imu.items():
            if not np.isnan(values[row, 0]):
                sensors.push(site, t, values[row].tolist(), t)
        said.append(sensors.assess(t, moving(t - 1000)))
    return sensors, said


def replacing(trace, site, values, span=(0, np.inf)):
    during = ((trace.t >= span[0]) & (trace.t < span[1]))[:, None]
    return Trace(trace.t, {**trace.imu, site: np.where(during, values, trace.imu[site])})


def test_a_sensor_that_is_left_out_is_still_recorded_unless_it_has_no_frame():
    frame = Calibration({LEFT: SensorCalibration(gyro_bias=(0.1, 0, 0))})
    broken = replacing(still(STANDING, 4, [LEFT]), LEFT, np.multiply(STANDING, 2) + noise(np.zeros((100, 6))))
    for finds, recorded in [(False, pytest.approx([0, 0, 9, -0.1, 0, 0])), (True, None)]:
        sensors, _ = play(broken, Sensors([LEFT], bool, True, calibration=frame, auto_calibrate=finds))
        assert sensors.push(LEFT, 1004.0, [0, 0, 9, 0, 0, 0], 1004.0) == (recorded, ())


def test_a_trusted_sensor_in_a_known_frame_is_heard_from_its_first_sample():
    assert Sensors([LEFT], bool, trusted=True).push(LEFT, 1.0, STANDING, 1.0)[1] == ((1.0, STANDING),)


def test_a_returning_sensors_trial_does_not_interrupt_protection():
    _, said = play(replacing(still(STANDING, 4), LEFT, np.nan, (1, 2)))
    assert "left_ankle is starting" in {each.trouble for each in said}
    assert all(each.usable for each in said) and said[-1].complete


@pytest.mark.parametrize(
    ("frozen", "spans", "moving", "dropped"),
    [
        ([LEFT], [(1, 2)], (1.5, 1.9), True),
        ([LEFT], [(1, 2)], (1.7, 1.9), False),
        ([LEFT], [(1, 2)], (0, 0), False),
        (ANKLES, [(1, 2)], (0, 3), False),
        ([LEFT], [(0.5, 0.8), (1.7, 2)], (0, 3), False),
    ],
    ids=["left behind", "only briefly", "at rest", "with none to compare", "twice briefly"],
)
def test_repeats_that_look_like_rest_are_frozen_once_another_sensor_has_moved(frozen, spans, moving, dropped):
    trace = still(STANDING, 2)
    for site in frozen:
        for span in spans:
            trace = replacing(trace, site, STANDING, span)
    sensors, _ = play(trace, moving=lambda t: moving[0] <= t < moving[1])
    assert sensors.health[LEFT] == ("frozen" if dropped else "ok")


def test_a_silent_sensor_does_not_show_another_to_be_frozen():
    trace = replacing(replacing(still(STANDING, 3), LEFT, STANDING, (2, 3)), RIGHT, np.nan, (1, 3))
    assert play(trace, moving=lambda t: True)[0].health[LEFT] == "ok"


def test_the_legs_are_told_apart_again_when_the_sensors_are_changed_back():
    wrong = on_the_wrong_legs(LEGS)
    for trace, at in [(wrong, RIGHT), (joined(wrong, LEGS, LEGS), LEFT)]:
        assert play(trace, Sensors(ANKLES, bool, auto_calibrate=True))[0].worn_at[LEFT] == at


@pytest.mark.parametrize(
    ("site", "gyro_gain", "off"),
    [(RIGHT, 1, True), (RIGHT, 0.5, True), ("belt", 1, True), ("belt", 0.2, False)],
    ids=["a leg", "a slow leg", "a belt", "a belt on a bus"],
)
def test_an_idle_sensor_is_not_worn_if_the_other_shows_walking(site, gyro_gain, off):
    walking = WALK.imu[site] * np.repeat([1, gyro_gain], 3)
    trace = Trace(WALK.t, {LEFT: STANDING + noise(walking), site: walking}).between(0, 4)
    assert (play(trace)[0].health[LEFT] == "not worn") == off


@pytest.mark.parametrize(
    ("trace", "looks"),
    [
        (LEGS, 1),
        (replacing(LEGS, LEFT, np.nan), 2),
        (strapped(LEGS, {LEFT: (turn("z", 90), 0.0)}), 2),
    ],
    ids=["all is well", "one has no window", "one is suspected"],
)
def test_it_looks_twice_as_often_while_anything_is_in_doubt(monkeypatch, trace, looks):
    calls, look = [], Sensor.look
    sensors, _ = play(trace.between(0, 3))
    monkeypatch.setattr(
        Sensor, "look", lambda self, legs_walk: (calls.append(self.site), look(self, legs_walk))
    )
    play(trace.between(3.01, 7), sensors)
    assert calls.count(RIGHT) == pytest.approx(4 * looks, abs=1)


def test_a_leg_that_strides_true_speaks_for_one_whose_strides_are_unclear(monkeypatch):
    look = Sensor.look

    def unclear_on_the_left(sensor, legs_walk):
        look(sensor, legs_walk)
        if sensor.site == LEFT and sensor.stride:
            sensor.stride = sensor.stride._replace(plain=False, climbs=False, mirrored=False)

    monkeypatch.setattr(Sensor, "look", unclear_on_the_left)
    slipped = strapped(LEGS.between(0, 5), {LEFT: (turn("z", 90), 0.0)})
    assert play(slipped.select([LEFT]))[0].health[LEFT] == "ok"
    assert play(slipped)[0].health[LEFT] == "slipped"


def test_a_belt_finds_its_frame_without_a_rhythm_if_the_legs_walk():
    uneven = STANDING + np.random.default_rng(0).normal(size=(len(WALK.t), 6)) * (2, 1, 2, 0.2, 0.2, 0.2)
    trace = replacing(WALK, "belt", uneven).between(0, 5)
    for sites in (SITES, ("belt",)):
        sensors, _ = play(trace.select(sites), Sensors(sites, bool, auto_calibrate=True))
        assert ("belt" in sensors.calibration.sensors) == (sites == SITES)


@pytest.mark.parametrize(("site", "walks"), [(LEFT, False), ("belt", True)])
def test_a_leg_must_still_swing_faster_than_a_belt_to_count_as_walking(site, walks):
    sensor = Sensor(site, None, finds_frame=False, facing_matters=True, trusted=True, rate_hz=0.0)
    for _, t, values in WALK.select([site]).between(0, 3).samples():
        sensor.recent.push(t, values)
    sensor.look(legs_walk=False)
    assert _is_walking(sensor)
    sensor.window = SimpleNamespace(later=SimpleNamespace(rate=0.4))
    assert _is_walking(sensor) == walks


def test_restless_legs_do_not_count_as_walking():
    restless = STANDING + np.random.default_rng(0).normal(size=(len(LEGS.t), 6))
    trace = Trace(LEGS.t, {LEFT: STANDING + noise(restless), RIGHT: restless}).between(0, 4)
    assert play(trace)[0].health[LEFT] == "ok"


def test_sensors_that_were_taken_off_and_then_fall_silent_are_still_taken_off():
    switched_off = Trace(np.arange(0, 3, 0.04), dict.fromkeys(ANKLES, np.full((75, 6), np.nan)))
    assert play(joined(still(LYING, 25), switched_off))[1][-1].trouble == TAKEN_OFF
    assert (
        play(joined(still(LYING, 5), switched_off))[1][-1].trouble == f"{LEFT} is silent, {RIGHT} is silent"
    )
