"""The loop may sleep only where no fire is near."""

import selectors
import socket
import time

import numpy as np
import pytest

from edge.body import ANKLES, SITES
from edge.detector import Detector
from edge.runtime import sleeping
from edge.simulation.wearer import simulate


@pytest.mark.parametrize("sites", [ANKLES, SITES, ANKLES[:1]])
@pytest.mark.parametrize("rates", [(100, 100, 100), (104, 60, 100), (200, 20, 208)])
def test_no_decision_comes_before_the_time_that_was_foretold(sites, rates):
    samples = [
        (t + 0.0037 * place, site, values)
        for place, (site, rate) in enumerate(zip(sites, rates, strict=False))
        for _, t, values in simulate([("walk", 3)], [site], rate=rate).trace.samples()
    ]
    detector, foretold, slack = Detector(sites), -np.inf, []
    for t, site, values in sorted(samples):
        if detector.push(site, t, values):
            slack.append(t - foretold)
        foretold = detector.next_decision_t()
    assert len(slack) > 40 and min(slack) > -1e-5
    if rates[0] == 100 and sites == ANKLES:
        assert np.median(slack) < 1e-5


def test_a_sleep_holds_data_back_but_no_timer(monkeypatch):
    sleeps = []
    monkeypatch.setattr(time, "sleep", sleeps.append)
    ours, theirs = socket.socketpair()
    with ours, theirs, sleeping.SleepingSelector() as selector:
        selector.register(ours, selectors.EVENT_READ)
        theirs.send(b"!")
        assert selector.select(1) and not sleeps
        selector.until = time.monotonic() + 100
        assert selector.select(0) and not sleeps
        assert selector.select(0.5) and sleeps == [0.5]
        assert selector.select() and sleeps[1] > 50


def test_it_sleeps_through_a_decision_only_at_rest_and_not_at_all_once_the_score_rises():
    wearer = simulate([("walk", 3), ("stand", 4), ("fall", 1)])
    detector, decision, sleeps, long_sleeps = Detector(ANKLES), None, [], []
    planner = sleeping.SleepPlanner(detector)
    for site, t, values in wearer.trace.samples():
        if (decision := detector.push(site, t, values) or decision) and decision.fire:
            break
        wake_t = planner.wake_t(site, t, values, decision)
        sleeps += [t] * (wake_t > t)
        long_sleeps += [t] * (wake_t > detector.next_decision_t())
    assert decision.fire
    assert sum(t < 3 for t in sleeps) > 200 and sleeps[-1] < decision.t - 2 * sleeping.TICK_S
    assert 3.5 < long_sleeps[0] < 5 and 6.9 < long_sleeps[-1] < decision.t - 3 * sleeping.AT_REST_S
