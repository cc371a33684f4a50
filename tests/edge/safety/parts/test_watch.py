"""One sensor's samples, and which of them reach the detector."""

import numpy as np
import pytest

from edge.body import GRAVITY
from edge.safety.health import Health, SensorWatch
from edge.safety.posture import Posture
from tests.edge.scenes import LYING, STANDING

MOVING = (3.0, 0.0, 6.0, 0.0, 1.0, 0.0)


class Feed:
    def __init__(self, trusted=True):
        self.watch, self.now = SensorWatch(trusted), 100.0

    def send(self, count, values=STANDING, step=0.01, repeat=False):
        """Returns how many came through."""
        through = 0
        for _ in range(count):
            self.now += step
            sample = list(values) if repeat else [values[0] + 1e-6 * self.now, *values[1:]]
            through += len(self.watch.push(self.now, sample, self.now))
        return through

    @property
    def may_fire(self):
        return self.watch.may_fire(self.now)


@pytest.fixture
def feed():
    feed = Feed()
    assert feed.send(100) == 100 and feed.may_fire
    return feed


def test_after_a_failure_the_detector_sees_nothing_until_it_has_forgotten(feed):
    feed.watch.fail(Health.SLIPPED, feed.now)
    assert (feed.send(59), feed.watch.health) == (0, "slipped")
    feed.send(2)
    assert (feed.send(43), feed.watch.health, feed.may_fire) == (43, "starting", False)
    assert (feed.send(5), feed.may_fire) == (5, True)


def test_no_trial_begins_while_it_lies():
    feed = Feed(trusted=False)
    assert (feed.send(100, LYING), feed.watch.health) == (0, "not upright")


def test_a_trial_that_ends_lying_is_failed():
    feed = Feed(trusted=False)
    assert feed.send(2) + feed.send(33, LYING, step=0.015) == 2 + 29
    assert feed.watch.health == "not upright"
    assert feed.send(50) == 0


@pytest.mark.parametrize("axis", [3, 4, 5])
@pytest.mark.parametrize(("rate", "through"), [(69, True), (71, False)])
def test_no_gyro_reads_past_70_rad_s(axis, rate, through):
    assert Feed().send(1, STANDING + rate * np.eye(6)[axis]) == through


def test_a_sample_with_the_time_of_the_last_is_refused(feed):
    assert feed.send(1, MOVING, step=0.0) == 0


def test_one_bad_sample_is_forgiven_and_two_hold_a_fire_back_for_a_while(feed):
    bad = [np.nan] * 6
    feed.send(1, bad)
    assert feed.may_fire
    feed.send(1, bad)
    feed.send(2)
    assert not feed.may_fire
    feed.send(1)
    assert feed.may_fire


def test_five_bad_samples_in_a_row_fail_it(feed):
    feed.send(4, [np.nan] * 6)
    assert feed.watch.health == "ok"
    feed.send(1, [np.nan] * 6)
    assert (feed.watch.health, feed.watch.garbled_t) == ("implausible", feed.now)


def test_its_own_fresh_finding_is_named_before_another_checks(feed):
    feed.watch.fail(Health.FROZEN, feed.now)
    feed.watch.tick(feed.now, Health.SLIPPED)
    assert feed.watch.health == "frozen"
    feed.send(70, LYING)
    feed.watch.fail(Health.INTERRUPTED, feed.now)
    feed.watch.tick(feed.now, Health.SLIPPED)
    assert feed.watch.health == "slipped"


def test_its_own_old_finding_gives_way(feed):
    feed.watch.fail(Health.FROZEN, feed.now)
    feed.send(40)
    feed.watch.tick(feed.now + 0.3, Health.SLIPPED)
    assert feed.watch.health == "slipped"


@pytest.mark.parametrize("trusted", [True, False])
def test_a_hole_in_the_sample_times_means_a_new_trial_though_the_link_never_paused(trusted):
    feed = Feed(trusted)
    for t in np.arange(0, 0.4, 0.01):
        feed.watch.push(t, [t, *STANDING[1:]], t + 0.3)
    feed.now = 0.94
    assert (feed.send(40), feed.watch.health) == (40, "starting")


@pytest.mark.parametrize(
    ("change", "frozen"),
    [
        ((0, 0, 0.9, 0.1, 0.1, 0.1), False),
        ((0, 0, -1.1, 0, 0, 0), True),
        *((0.25 * axis, True) for axis in np.eye(6)[3:]),
    ],
)
def test_repeats_soon_count_as_frozen_unless_they_look_like_rest(feed, change, frozen):
    feed.send(20, np.add(STANDING, change), repeat=True)
    assert (feed.watch.health == "frozen", feed.may_fire) == (frozen, False)


@pytest.mark.parametrize(("step", "harmless"), [(0.011, 5), (0.065, 1)])
def test_a_filters_repeats_or_a_single_one_hold_no_fire_back(feed, step, harmless):
    feed.send(1 + harmless, MOVING, step, repeat=True)
    assert feed.may_fire
    feed.send(1, MOVING, step, repeat=True)
    assert not feed.may_fire


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize(("degrees", "upright"), [(40, True), (50, False), (-50, False)])
def test_upright_is_within_45_degrees_every_way(axis, degrees, upright):
    posture, angle = Posture(), np.radians(degrees)
    for _ in range(100):
        posture.push(0.01, *(GRAVITY * (np.sin(angle) * np.eye(3)[axis] + np.cos(angle) * np.eye(3)[2])))
    assert posture.upright == upright


@pytest.mark.parametrize(("weight", "upright"), [(0.45, False), (0.55, True), (2.4, True), (2.6, False)])
def test_upright_needs_about_the_right_weight(weight, upright):
    posture = Posture()
    posture.push(0.01, 0, 0, weight * GRAVITY)
    assert posture.upright == upright


def test_upright_follows_a_change_however_long_it_has_stood():
    posture = Posture()
    for values in [STANDING] * 1000 + [LYING] * 40:
        posture.push(0.01, *values[:3])
    assert not posture.upright


def test_a_sensor_is_ready_from_its_first_sample_if_trusted():
    feed = Feed()
    feed.watch.tick(feed.now)
    assert (feed.watch.repeating, feed.watch.waited_s) == (False, 0)
    assert (feed.send(1), feed.may_fire) == (1, True)


def test_long_waits_add_up(feed):
    feed.send(3, step=0.08)
    feed.send(3, step=0.1)
    assert feed.watch.waited_s == pytest.approx(0.3)


def test_a_gap_in_movement_is_already_part_of_the_time_that_it_is_out(feed):
    assert (feed.send(1, MOVING, step=0.4), feed.watch.health) == (0, "interrupted")
    assert (feed.send(19), feed.send(10)) == (0, pytest.approx(10, abs=1))


@pytest.mark.parametrize("axis", range(3))
def test_weight_on_any_axis_is_weight(feed, axis):
    assert feed.send(100, GRAVITY * np.eye(6)[axis]) == 100
