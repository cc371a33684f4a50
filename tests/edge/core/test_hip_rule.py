"""Where a belt is worn, a fire needs the hip's agreement."""

from dataclasses import replace

import numpy as np
import pytest

from edge.body import ANKLES, SITES
from edge.detector import Detector
from edge.errors import SoftfallError
from edge.inference.shipped import find_bundle
from edge.runtime.protector import Protector
from edge.simulation.wearer import simulate
from edge.traces import Trace

FALL = simulate((("stand", 3), ("fall", 2)), SITES).trace
STANDING = simulate((("stand", 5.83),), ["belt"]).trace.imu["belt"]
ANKLE_MODEL = find_bundle("trigger-ankles")


def fires(belt, bundle=ANKLE_MODEL):
    trace = Trace(FALL.t, {**FALL.imu, "belt": belt})
    return any(each.fire for each in Detector(SITES, [bundle], fallback=False).replay(trace))


def with_rule(rule):
    return replace(ANKLE_MODEL, settings={**ANKLE_MODEL.settings, "hip_rule": rule})


@pytest.mark.parametrize("name", ["trigger-ankles", "trigger-ankles-belt"])
def test_falling_legs_do_not_fire_under_a_standing_hip(name):
    assert fires(FALL.imu["belt"], find_bundle(name))
    assert not fires(STANDING, find_bundle(name))


def test_either_a_descent_or_a_lean_is_enough():
    assert fires(FALL.imu["belt"], with_rule((0.5, 2.9)))
    assert fires(FALL.imu["belt"], with_rule((2.9, 0.3)))
    assert not fires(
        FALL.imu["belt"] * (FALL.t < 3.7)[:, None] + STANDING * (FALL.t >= 3.7)[:, None],
        with_rule((2.9, 2.9)),
    )


def test_a_lost_belt_has_no_say():
    assert fires(np.where(FALL.t[:, None] < 2, STANDING, np.nan))


@pytest.mark.parametrize("pause_s", [0.2, 0.45, 0.7])
@pytest.mark.parametrize("name", ["trigger-ankles", "trigger-ankles-belt"])
def test_a_pause_of_the_belt_lifts_no_veto_while_the_state_is_armed(name, pause_s):
    for start in np.arange(3.0, 3.8, 0.1):
        paused = np.where(((FALL.t >= start) & (FALL.t < start + pause_s))[:, None], np.nan, STANDING)
        protector = Protector(Detector(SITES, [find_bundle(name)]), start_armed=True)
        states = [
            each["state"]
            for each in protector.replay(Trace(FALL.t, {**FALL.imu, "belt": paused}))
            if "state" in each
        ]
        assert "fired" not in states or (pause_s > 0.5 and states[-2:] == ["degraded", "fired"])


def test_a_bundle_without_the_rule_is_left_alone():
    assert fires(
        STANDING, replace(ANKLE_MODEL, settings={key: ANKLE_MODEL.settings[key] for key in ("spans", "gate")})
    )


def test_a_refusal_is_logged_as_a_near_miss_with_its_reason():
    trace = Trace(FALL.t, {**FALL.imu, "belt": STANDING})
    events = list(Protector(Detector(SITES, [ANKLE_MODEL]), start_armed=True).replay(trace))
    assert [(each["event"], each["reason"]) for each in events if each["event"] != "state"] == [
        ("near_miss", "the hip did not agree")
    ]


@pytest.mark.parametrize("rule", [(0.5,), (0.5, "far"), (0.0, 0.3), (float("nan"), 0.3), 0.5])
def test_a_senseless_rule_is_refused(rule):
    with pytest.raises(SoftfallError, match="hip_rule"):
        Detector(ANKLES, [with_rule(rule)])
