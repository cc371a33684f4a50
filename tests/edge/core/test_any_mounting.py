"""From samples to pin, nothing depends on how a sensor is turned, or on which leg it is."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge.body import ANKLES, SITES
from edge.detector import Detector
from edge.inference.shipped import shipped_triggers
from edge.outcome import Outcome, judge
from edge.runtime.protector import Protector
from edge.simulation.life.day import live
from edge.simulation.straps import on_the_wrong_legs, random_straps, strapped
from edge.simulation.wearer import simulate
from firmware_bridge.gpio import DryRunLines
from tests.edge.scenes import LYING, still
from training.datasets import sfu

BUILDS = [SITES, ANKLES, ANKLES[:1], ("belt",), (ANKLES[1], "belt")]
FALL = simulate((("sit", 1), ("walk", 3), ("fall", 1)), SITES, rate=50)
STUMBLE = live(["stumbling"], seed=2, rate=50)
# An input that rounds the other way moves the int8 output by a few steps.
ROUNDING = 0.04
detector_of = cache(Detector)


def played(trace):
    """The scores, the states and the times at which the fire line rose, on a first start."""
    decisions, lines = [], DryRunLines(["fire"], clock=lambda: decisions[-1].t if decisions else 0.0)
    protector = Protector(
        detector_of(trace.sites), lines, wired=(), auto_calibrate=True, on_decision=decisions.append
    )
    states = [each["state"] for each in protector.replay(trace) if each["event"] == "state"]
    return [each.score for each in decisions], states, [each.t for each in lines.changes if each.active]


def worn_otherwise(trace, sites, seed, swapped):
    straps = {site: (turn, 0.0) for site, (turn, _) in random_straps(np.random.default_rng(seed)).items()}
    other = dict(zip(ANKLES, ANKLES[::-1], strict=True)) if swapped else {}
    moved = on_the_wrong_legs(trace) if swapped else trace
    return strapped(moved, straps).select([other.get(site, site) for site in sites])


def assert_same_however_worn(trace, sites, seed, swapped):
    scores, states, fires = played(trace.select(sites))
    other_scores, other_states, other_fires = played(worn_otherwise(trace, sites, seed, swapped))
    assert max(scores) > 0
    assert other_scores == pytest.approx(scores, abs=ROUNDING)
    assert other_states == states
    assert other_fires == pytest.approx(fires, abs=0.025)
    return fires


@pytest.mark.parametrize("sites", BUILDS, ids="+".join)
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32), swapped=st.booleans())
def test_turning_or_swapping_the_sensors_changes_no_decision(sites, seed, swapped):
    (fire_t,) = assert_same_however_worn(FALL.trace, sites, seed, swapped)
    assert judge(fire_t, FALL.impact_t) is Outcome.IN_TIME
    assert_same_however_worn(STUMBLE, sites, seed, swapped)


@pytest.mark.parametrize("sites", BUILDS, ids="+".join)
def test_the_same_holds_for_real_falls_stumbles_and_lying_down(sites, recordings):
    paths, fires = sorted(recordings("sfu").glob("sub3/*/*trial1.csv"))[::2], 0
    for seed, path in enumerate(paths):
        trace = sfu.read(path).trace
        if max(played(trace.select(sites))[0]):
            fires += len(assert_same_however_worn(trace, sites, seed, swapped=seed % 2))
    assert 0 < fires < len(paths)


def test_no_shipped_trigger_needs_a_frame():
    assert [bundle.settings["gate"] for bundle in shipped_triggers()] == ["change"] * 4
    assert not any(model.needs_frame for model in Detector(SITES).models)


@pytest.mark.parametrize("sites", BUILDS, ids="+".join)
def test_it_arms_within_a_second_in_bed_however_the_sensors_are_worn(sites):
    in_bed = strapped(still(LYING, 1, sites), random_straps(np.random.default_rng(1)))
    assert played(in_bed)[1][-1] == "armed"
