import numpy as np
import pytest

from edge.body import ANKLES, GRAVITY
from edge.detector import Detector
from edge.traces.impact import ESTIMATE_ERROR_S, estimate_impact, find_impact
from training.datasets import sfu


@pytest.mark.parametrize(
    ("jolts", "impact_t"),
    [({250: 3.0, 300: 6.0}, 2.5), ({150: 4.0, 300: 6.0}, 3.0), ({250: 2.0, 300: 2.5}, 3.0)],
    ids=["the first 3 g before a bounce", "over a second earlier does not count", "a soft landing"],
)
def test_impact_rule(jolts, impact_t):
    values = np.tile([0, 0, GRAVITY, 0, 0, 50], (400, 1))
    values[list(jolts), 2] *= list(jolts.values())
    assert find_impact(np.arange(400) / 100, values) == (impact_t, 3.0)


def test_the_error_that_reports_give_for_an_estimate_from_the_ankles(recordings):
    detector, errors = Detector(ANKLES), []
    for fall in map(sfu.read, sorted(recordings("sfu").glob("*/Falls/*.csv"))):
        ankles = fall.trace.select(ANKLES).between(fall.impact_t - 4, fall.impact_t + 4)
        if fire := next((decision for decision in detector.replay(ankles) if decision.fire), None):
            errors.append(abs(estimate_impact(ankles, fire.t) - fall.impact_t))
    assert np.percentile(errors, (50, 90)) == pytest.approx(ESTIMATE_ERROR_S, abs=0.02)
