import pytest

from edge.body import SITES
from edge.calibration import Mounting
from edge.simulation.straps import strapped, turn
from edge.simulation.wearer import DEMO, simulate
from studies.mounting import first_alarm, verdicts

WALK = simulate([("walk", 16)], SITES).trace
STAND = simulate([("stand", 7)], SITES).trace


def last_verdict(site, *traces):
    return list(verdicts(site, traces))[-1][1]


def askew(trace, axis, degrees):
    return strapped(trace, dict.fromkeys(SITES, (turn(axis, degrees), 0.0)))


@pytest.mark.parametrize("site", SITES)
def test_upside_down_is_noticed_standing_or_walking_and_clears_when_righted(site):
    for trace in (STAND, WALK):
        assert last_verdict(site, askew(trace, "x", 180)) is Mounting.UPSIDE_DOWN
        assert last_verdict(site, askew(trace, "x", 180), STAND) is Mounting.OK


@pytest.mark.parametrize("site", SITES)
@pytest.mark.parametrize(("axis", "degrees"), [("z", 70), ("z", -90), ("x", 80)])
def test_a_slip_is_noticed_in_walking_and_only_walking_clears_it(site, axis, degrees):
    slipped = askew(WALK, axis, degrees)
    assert last_verdict(site, slipped, STAND) is Mounting.SLIPPED
    assert last_verdict(site, slipped, WALK) is Mounting.OK


@pytest.mark.parametrize("site", SITES)
def test_a_small_error_lying_down_and_a_fall_raise_no_alarm(site):
    traces = [askew(WALK, "z", 30), askew(WALK, "y", 20), askew(STAND, "y", 120), simulate(DEMO, SITES).trace]
    assert first_alarm(site, traces) is None


def test_odd_moments_far_apart_do_not_add_up():
    odd = askew(WALK, "z", 90).between(0, 6.5)
    traces = [odd, *[STAND] * 5] * 4
    assert {verdict for _, verdict in verdicts("left_ankle", traces, lasting=True)} == {Mounting.OK}
    assert last_verdict("left_ankle", *traces) is Mounting.OK
