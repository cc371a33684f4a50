"""One day of the study of days. The shipped models learnt from this person, so it is no accuracy."""

import pytest

from edge.body import ANKLES, SITES
from studies import days
from training.datasets import sfu


@pytest.mark.parametrize(("sites", "number"), [(ANKLES, 0), (SITES, 1)])
def test_a_fall_is_caught_whatever_came_before(sites, number, person):
    paths = [*sorted(person.glob("Falls/*trip*")), *sorted(person.glob("ADLs/*trial1.csv"))]
    counts = days.live_a_day(days.new_configuration(), sites, list(map(sfu.read, paths)), number)
    assert [counts[moment, "in_time"] for moment in days.MOMENTS] == [m != days.LATCHED for m in days.MOMENTS]
    assert [counts[moment, "reported"] for moment in days.MOMENTS] == [1] * len(days.MOMENTS)
    assert [counts[kind, "fired"] for kind in ("daily", "rest", "remounting")] == [0, 0, 0]
    assert counts["seconds", "armed"] > 10 * (counts["seconds", "disarmed"] + counts["seconds", "degraded"])
