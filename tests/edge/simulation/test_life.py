import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge.body import ANKLES, GRAVITY, SITES
from edge.errors import SoftfallError
from edge.simulation.life import footwork, postures
from edge.simulation.life.day import KINDS, live
from edge.simulation.life.figure import POSE_SIZE, STEP, Figure
from edge.simulation.life.poser import Poser
from edge.simulation.life.stepper import Stepper
from edge.simulation.sensor_faults import SENSOR_FAULTS
from edge.simulation.skeleton import rotations

seeds = st.integers(0, 2**31)


def figure_and_chance(seed):
    rng = np.random.default_rng(seed)
    return Figure.random(rng), rng


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_fixed_by_its_seed_and_reads_one_g(kind):
    trace = live([kind], 1, rate=50)
    assert trace.sites == SITES
    assert np.array_equal(trace.imu["belt"], live([kind], 1, rate=50).imu["belt"])
    for values in trace.imu.values():
        assert np.isfinite(values).all()
        assert np.median(np.linalg.norm(values[:, :3], axis=1)) == pytest.approx(GRAVITY, rel=0.25)
    assert max(np.abs(values[:, 3:]).max() for values in trace.imu.values()) > 0.3


@pytest.mark.parametrize("site", SITES)
@pytest.mark.parametrize("seed", [0, 1])
def test_gyro_and_accelerometer_tell_of_one_body_that_ends_at_rest(site, seed):
    t, values = live(["kneeling", "stepping over"], seed, rate=200).site(site)
    attitude, force = np.eye(3), []
    for turn, row in zip(rotations(values[:, 3:] * STEP), values, strict=True):
        attitude = attitude @ turn
        force.append(attitude @ row[:3])
    # In the room's axes, the mean of each two seconds is gravity, whichever way the sensor then points.
    means = np.reshape(force[: len(t) // 400 * 400], (-1, 400, 3)).mean(axis=1)
    assert np.linalg.norm(means - means[0], axis=1).max() < 2.5
    assert site == "belt" or values[:, 2].min() < 3


@settings(max_examples=30)
@given(seeds)
def test_the_legs_reach_where_they_are_sent(seed):
    figure, rng = figure_and_chance(seed)
    poses = np.zeros((20, POSE_SIZE))
    poses[:, :4], poses[:, [7, 12]] = rng.normal(0, 0.15, (20, 4)), rng.normal(0, 0.3, (20, 2))
    ankles = figure.leg * rng.uniform((-0.25, -0.1, -0.82), (0.25, 0.1, -0.72), (2, 20, 3))
    assert figure.segments(figure.reaching(poses, ankles)).ankles == pytest.approx(ankles, abs=0.02)


@settings(max_examples=15)
@given(
    seeds, st.sampled_from([postures.kneeling, postures.floor_sitting, postures.chair, postures.squatting])
)
def test_the_hip_is_let_down_and_never_drops(seed, going_down):
    body = Poser(*figure_and_chance(seed))
    going_down(body)
    movement = body.finish()
    assert movement.travel[:, 2].min() < -0.04
    assert np.diff(movement.travel[:, 2]).min() / STEP > -1.7
    assert movement.poses[-1, 1:] == pytest.approx(movement.poses[0, 1:], abs=1e-6)


@settings(max_examples=15)
@given(seeds)
def test_a_walker_gets_somewhere_with_a_foot_on_the_floor(seed):
    figure, rng = figure_and_chance(seed)
    feet = Stepper(figure, rng)
    footwork.walking(feet)
    movement = feet.finish()
    ankles = figure.segments(movement.poses).ankles + movement.travel
    speeds = np.linalg.norm(np.diff(ankles, axis=1), axis=2) / STEP
    assert np.linalg.norm(movement.travel[-1]) > 0.3
    assert np.median(speeds.min(axis=0)) < 0.1


def test_an_unknown_kind_is_named():
    with pytest.raises(SoftfallError, match="not flying"):
        live(["flying"], 0)


@pytest.mark.parametrize("name", SENSOR_FAULTS)
def test_a_sensor_fault_begins_at_its_start_and_leaves_the_recording_alone(name):
    walk = live(["walking"], 3).select(ANKLES)
    before = {site: values.copy() for site, values in walk.imu.items()}
    faulty = SENSOR_FAULTS[name](walk, 3.0, np.random.default_rng(0))
    changed = np.any([(faulty.imu[site] != before[site]).any(axis=1) for site in ANKLES], axis=0)
    assert changed[walk.t >= 3.0].mean() > 0.5
    assert name == "swapped" or not changed[walk.t < 3.0].any()
    assert all(np.array_equal(walk.imu[site], before[site]) for site in ANKLES)
