"""A fall is confirmed, kept and followed up whether or not the bag could fire."""

from pathlib import Path

import numpy as np
import pytest

from edge.body import ANKLES, SITES
from edge.detector import Detector
from edge.runtime.config import Config
from edge.runtime.config.schema import AlertConfig, RuntimeConfig
from edge.runtime.monitoring.near_miss import LANDING
from edge.simulation.straps import random_straps, strapped
from edge.simulation.transitions import first_ups, last_ups, transition
from edge.simulation.wearer import simulate
from edge.traces import Trace, read_trace
from studies.days import Device
from tests.edge.scenes import LYING, STANDING, joined, still
from training.datasets import sfu

CONFIG = Config(alert=AlertConfig(still_down_s=8), runtime=RuntimeConfig(auto_calibrate=True))
FALL = simulate((("stand", 4), ("fall", 10)), rate=25).trace
STRAPS = random_straps(np.random.default_rng(2))
REPORTED = ["near_miss", "fall_confirmed", "still_down"]


def told(device, trace):
    events = device.play(strapped(trace, STRAPS))
    return [each["event"] for each in events if each["event"] not in ("state", "saved")]


def lying(seconds):
    return transition(last_ups(FALL), last_ups(FALL), seconds, 25)


@pytest.mark.parametrize(
    ("options", "reason"), [({"latched": True}, "latched"), ({"permitted": False}, "edge-ctl arm")]
)
def test_a_fall_that_cannot_fire_is_confirmed_saved_and_followed_up(options, reason, tmp_path):
    device = Device(CONFIG, ANKLES, black_box=tmp_path, **options)
    assert told(device, FALL) == REPORTED
    events = {each["event"]: each for each in device.events}
    assert reason in events["near_miss"]["reason"] and events["fall_confirmed"]["lying"]
    saved = read_trace(Path(events["saved"]["path"]))
    assert saved.sites == ANKLES and saved.duration > 8
    assert not saved.body_axes, "nobody has walked, so no frame is known"


def test_a_second_fall_is_reported_while_the_first_is_latched():
    device, rising = Device(CONFIG, ANKLES), transition(last_ups(FALL), first_ups(FALL), 4, 25)
    assert told(device, joined(FALL, rising, FALL)) == ["fire", *REPORTED[1:], "got_up", *REPORTED]


def test_a_fall_that_the_trigger_does_not_see_is_found_by_its_landing(recordings):
    detector, fall = Detector(SITES), sfu.read(min(recordings("sfu").glob("sub1/Falls/*slip*")))
    for model in detector.models:
        model.score = lambda *inputs: 0.01
    device = Device(CONFIG, SITES, detector=detector)
    down = transition(last_ups(fall.trace), last_ups(fall.trace), 8, 128)
    assert told(device, joined(fall.trace, down)) == REPORTED
    (miss,) = (each for each in device.events if each["event"] == "near_miss")
    assert (miss["reason"], miss["t"]) == (LANDING, pytest.approx(fall.impact_t, abs=1))


@pytest.mark.parametrize("apart_s", [2.0, 3.0, 4.5])
def test_a_stumble_does_not_hide_a_fall_soon_after(apart_s):
    detector, stumble_t = Detector(ANKLES), 4.5 - apart_s
    scores = {model: model.score for model in detector.models}
    jolted = (FALL.t > stumble_t) & (FALL.t < stumble_t + 0.1)
    trace = Trace(
        FALL.t, {site: values + np.outer(jolted, [8, 0, 0, 0, 0, 0]) for site, values in FALL.imu.items()}
    )
    trace = joined(still(STANDING, 2), trace)
    device = Device(CONFIG, ANKLES, detector=detector, latched=True)
    for model, score in scores.items():
        model.score = lambda *w, score=score: 1.0 if abs(device.now - 2.1 - stumble_t) < 0.2 else score(*w)
    found = told(device, trace)
    assert found[0] == "near_miss" and (found.count("fall_confirmed"), found[-1]) == (1, "still_down")


@pytest.mark.parametrize("posture", [STANDING, LYING], ids=["standing", "on their side"])
def test_sensors_on_their_side_are_no_sign_of_a_fall(posture):
    device = Device(CONFIG, ANKLES)
    device.play(still(posture, 4))
    device.follow_up.notice(
        {"event": "fire", "t": device.now, "score": 1, "threshold": 0.5}, device.protector
    )
    assert [each["event"] for each in device.play(still(posture, 12))] == ["near_fall"]


def test_long_stillness_is_noted_and_costs_no_protection():
    device = Device(CONFIG, ANKLES)
    assert told(device, joined(still(STANDING, 910), FALL))[:3] in (
        ["still", "fire", "moving"],
        ["still", "moving", "fire"],
    )


@pytest.mark.parametrize("permitted", [True, False])
def test_someone_lying_still_after_a_fall_is_never_taken_for_put_away(permitted):
    found = told(Device(CONFIG, ANKLES, permitted=permitted), joined(FALL, lying(920)))
    assert found[1:] == REPORTED[1:]
