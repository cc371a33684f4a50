import numpy as np
import pytest

from edge.body import ANKLES, SITES
from edge.outcome import judge
from edge.simulation.straps import strapped
from studies import mounting
from tests.released import decisions
from training.datasets import by_person, load


@pytest.fixture(scope="module")
def sfu(recordings):
    return load("sfu", recordings("sfu"))


def test_outcomes_survive_random_strapping_and_calibration(sfu):
    pairs = outcome_pairs(sfu, ANKLES, every=6)
    assert {"in_time", "quiet"} <= {before for before, _ in pairs}
    # The whole set is held to 95%; a sample of 60 needs room for chance.
    assert np.mean([before == after for before, after in pairs]) >= 0.9


@pytest.mark.parametrize("site", SITES)
def test_mounting_alarms_are_rare_and_never_last_in_walking_stairs_sitting_lying_or_falls(sfu, site):
    for person, trials in by_person(sfu).items():
        for lasting, most in ((True, 0.0), (False, 0.03)):
            verdicts = mounting.verdicts(site, mounting.well_worn(trials), lasting)
            assert np.mean([verdict != "ok" for _, verdict in verdicts]) <= most, person


def test_a_strap_that_really_turned_is_noticed(sfu):
    traces = [trial.trace for trial in sfu if trial.name in mounting.REALLY_SLIPPED]
    assert mounting.first_alarm("left_ankle", traces) is not None
    assert mounting.first_alarm("right_ankle", traces) is None


@pytest.mark.parametrize("slip", mounting.SLIPS)
def test_a_slipped_ankle_sensor_is_noticed_in_real_walking(sfu, slip):
    for person, trials in by_person(sfu).items():
        straps = {"left_ankle": (mounting.SLIPS[slip], 0.0)}
        walks = [strapped(walk, straps) for walk in mounting.walking_only(trials)]
        assert mounting.first_alarm("left_ankle", walks) is not None, person


def framed_detector(sites):
    name = next(
        name for name, own in decisions.SITES.items() if len(own) == len(sites) and own[-1:] == sites[-1:]
    )
    return decisions.detector_of("dd6cdae", name)


def outcome(detector, trace, impact_t):
    return judge(next((decision.t for decision in detector.replay(trace) if decision.fire), None), impact_t)


def outcome_pairs(recordings, sites, every=1):
    """Each trial's outcome in the publisher's axes, and after random strapping and calibration."""
    detector, rng, pairs = framed_detector(sites), np.random.default_rng(0), []
    for trials in by_person(recordings).values():
        wear = mounting.worn_and_calibrated(trials, rng)
        for trial in trials[::every]:
            pairs.append(
                [outcome(detector, trace, trial.impact_t) for trace in (trial.trace, wear(trial.trace))]
            )
    return pairs
