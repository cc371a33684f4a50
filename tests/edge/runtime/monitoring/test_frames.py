"""A bundle of an earlier release needs the body frame. Without one, the shipped triggers stand in for it."""

from dataclasses import replace

import numpy as np
import pytest

from edge.body import ANKLES, SITES
from edge.calibration import Calibration, SensorCalibration
from edge.detector import Detector
from edge.inference.bundle import load_bundle
from edge.runtime.monitoring import frames
from edge.runtime.protector import Protector
from edge.simulation.straps import on_the_wrong_legs, random_straps, strapped, turn
from edge.simulation.wearer import simulate
from tests.edge.scenes import LYING, STANDING, joined, still
from tests.released.decisions import RELEASES

LEFT, RIGHT = ANKLES
FRAMED = replace(load_bundle(RELEASES["dd6cdae"] / "trigger-ankles.tflite"), name="framed")
WALK = simulate([("stand", 2), ("walk", 10)], SITES, rate=50).trace
LEGS = WALK.select(ANKLES)
FALL = simulate([("stand", 3), ("fall", 1)], rate=50).trace
STRAPS = random_straps(np.random.default_rng(0))


def worn(trace, detector=None, **options):
    """The protector, its states after the first arming, and the model that fired."""
    protector = Protector(detector or Detector(trace.sites, [FRAMED]), **options)
    events = list(protector.replay(trace))
    states = [
        (each["state"], each["reason"]) for each in events if each["event"] == "state" and each["t"] > 0.4
    ]
    return protector, states, next((each["model"] for each in events if each["event"] == "fire"), None)


def test_the_shipped_trigger_fires_until_strides_have_shown_the_frame():
    _, states, model = worn(strapped(FALL, STRAPS), auto_calibrate=True)
    assert ("degraded", f"{LEFT} {frames.NOT_FOUND}, {RIGHT} {frames.NOT_FOUND}") in states
    assert model == "trigger-ankles"
    assert worn(strapped(joined(LEGS, FALL), STRAPS), auto_calibrate=True)[2] == "framed"


def test_with_no_stand_in_it_stays_disarmed_until_then():
    _, states, model = worn(FALL, Detector(ANKLES, [FRAMED], fallback=False), auto_calibrate=True)
    assert ({state for state, _ in states}, model) == ({"disarmed"}, None)


def test_a_gate_that_needs_a_frame_has_a_stand_in_too():
    assert worn(strapped(FALL, STRAPS), Detector(ANKLES, gate="vector"), auto_calibrate=True)[2]


@pytest.mark.parametrize(
    ("slip", "reason"),
    [(turn("z", 90), "is slipped"), (turn("x", 180), "is upside down")],
    ids=["slipped", "inverted"],
)
def test_a_frame_in_doubt_falls_back_and_never_disarms(slip, reason):
    later = strapped(joined(LEGS, FALL), {LEFT: (slip, 0.0)})
    _, states, model = worn(joined(LEGS, later))
    assert ("degraded", f"{LEFT} {reason}") in states
    assert "disarmed" not in [state for state, _ in states[1:]]
    assert model == "trigger-ankles"


def test_a_sensor_that_has_not_been_upright_in_its_frame_does_not_feed_it():
    assert worn(still(LYING, 3))[0].reason == f"{LEFT} {frames.NOT_UPRIGHT}, {RIGHT} {frames.NOT_UPRIGHT}"
    on_its_side = Calibration(dict.fromkeys(ANKLES, SensorCalibration(((0, 1, 0), (0, 0, 1), (1, 0, 0)))))
    protector = worn(still(LYING, 3), calibration=on_its_side)[0]
    assert (protector.state, protector.decision.model) == ("armed", "framed")


@pytest.mark.parametrize(("still_s", "model"), [(60, "framed"), (620, "trigger-ankles")])
def test_after_ten_minutes_of_stillness_a_found_frame_must_be_found_again(still_s, model):
    assert worn(joined(LEGS, still(STANDING, still_s), FALL), auto_calibrate=True)[2] == model


def test_it_reads_each_leg_as_itself_when_the_sensors_are_on_the_wrong_ones():
    scores = []
    for trace in (joined(LEGS, FALL), on_the_wrong_legs(joined(LEGS, FALL))):
        decisions = []
        worn(trace, auto_calibrate=True, on_decision=decisions.append)
        scores.append([each.score for each in decisions[-90:]])
    assert max(scores[0]) > 0.5 and scores[1] == pytest.approx(scores[0], abs=0.02)


def test_a_belt_may_face_any_way_unless_a_model_minds():
    turned = strapped(joined(WALK, WALK), {"belt": (turn("z", 90), 0.0)})
    for release, state in (("dd6cdae", "armed"), ("88def85", "degraded")):
        bundle = load_bundle(RELEASES[release] / "trigger-ankles-belt.tflite")
        assert worn(turned, Detector(SITES, [bundle]))[0].state == state


def test_the_shipped_triggers_do_not_mind_a_slip():
    slipped = strapped(LEGS, {LEFT: (turn("z", 90), 0.0)})
    assert worn(joined(LEGS, slipped), Detector(ANKLES))[1][-1:] == [("armed", "")]
