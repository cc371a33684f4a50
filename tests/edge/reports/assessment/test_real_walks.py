"""Real recordings that are no test, the slowest walkers, and a rest before a walk."""

import numpy as np
import pytest

from edge.inference.shipped import find_bundle
from edge.reports.assessment.estimates import estimate
from edge.reports.assessment.gait import find_gait
from edge.reports.assessment.tug import NoTugError, find_tug
from edge.samples import Trace
from training.datasets import load


@pytest.fixture(scope="module")
def walks(recordings):
    return {each.name[:5]: each.trace for each in load("stroke-walks", recordings("stroke-walks").parent)}


def test_a_two_minute_walk_is_never_timed_as_a_test(walks):
    assert all(isinstance(find_tug(trace), NoTugError) for trace in walks.values())


@pytest.mark.parametrize("person", ["S004P", "S006P"])
def test_the_slowest_walkers_are_measured(walks, person):
    assert 4 < find_gait(walks[person]).stride_s < 5


def test_standing_first_does_not_change_the_gait_class(walks):
    walk, rows = walks["H11_H"], 12_000
    noise = np.random.default_rng(0).normal(0, 0.01, (rows, 6))
    imu = {
        site: np.vstack(
            [np.r_[np.median(walk.site(site)[1][:, :3], axis=0), 0, 0, 0] + noise, walk.imu[site]]
        )
        for site in walk.sites
    }
    after_standing = Trace(np.r_[np.arange(rows) / 100, walk.t + rows / 100], imu)
    assert "healthy" in estimate(after_standing, find_bundle("dual-fusion"), "feet")[0].value
