import numpy as np
import pytest

from edge.body import ANKLES, SITES
from tests.edge.calibration import sfu_study
from tests.edge.calibration.straps import strapped
from training.datasets import load


@pytest.fixture(scope="module")
def sfu(recordings):
    return load("sfu", recordings("sfu"))


def test_outcomes_survive_random_strapping_and_calibration(sfu):
    pairs = sfu_study.outcome_pairs(sfu, ANKLES, every=6)
    assert {"in_time", "quiet"} <= {before for before, _ in pairs}
    # The whole set is held to 95%; a sample of 60 needs room for chance.
    assert np.mean([before == after for before, after in pairs]) >= 0.9


@pytest.mark.parametrize("site", SITES)
def test_mounting_alarms_are_rare_and_never_last_in_walking_stairs_sitting_lying_or_falls(sfu, site):
    for person, trials in sfu_study.by_person(sfu).items():
        for lasting, most in ((True, 0.0), (False, 0.03)):
            verdicts = sfu_study.verdicts(site, sfu_study.well_worn(trials), lasting)
            assert np.mean([verdict != "ok" for _, verdict in verdicts]) <= most, person


def test_a_strap_that_really_turned_is_noticed(sfu):
    traces = [trial.trace for trial in sfu if trial.name in sfu_study.REALLY_SLIPPED]
    assert sfu_study.first_alarm("left_ankle", traces) is not None
    assert sfu_study.first_alarm("right_ankle", traces) is None


@pytest.mark.parametrize("slip", sfu_study.SLIPS)
def test_a_slipped_ankle_sensor_is_noticed_in_real_walking(sfu, slip):
    for person, trials in sfu_study.by_person(sfu).items():
        straps = {"left_ankle": (sfu_study.SLIPS[slip], 0.0)}
        walks = [strapped(walk, straps) for walk in sfu_study.walking_only(trials)]
        assert sfu_study.first_alarm("left_ankle", walks) is not None, person
