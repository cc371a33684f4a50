from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("tensorflow")

from scipy.special import expit

from edge.body import ANKLES, AXES, SITES
from edge.core.signal.channels import ALL_CHANNELS, CHANNELS
from edge.core.trigger import sites_for
from edge.detector import Detector
from edge.errors import SoftfallError
from edge.inference.model import Model
from edge.inference.shipped import TRIGGER_NAMES, find_bundle
from edge.simulation.wearer import simulate
from edge.traces import Trace
from edge.traces.ticks import ticks_of
from training.datasets import Recording
from training.simulated.faults import faulted
from training.simulated.transfers import after_a_transfer
from training.trigger.data.clips import Clip, clips_of
from training.trigger.data.degrade import ROBUSTNESS_FAULTS, any_poor_sensor, degraded
from training.trigger.data.examples import Dealt, Examples, LeftOut, Source, views_of
from training.trigger.data.inputs import (
    MIRROR,
    frames_at,
    mirror_matrix,
    network_input,
    running_sums,
    scaling,
)
from training.trigger.data.views import in_pieces, usable_parts, worn_at
from training.trigger.evaluation.card import table
from training.trigger.model.augment import Augmenter
from training.trigger.model.fit import target_at
from training.trigger.recipe import defaults
from training.trigger.settings import Settings

SIMULATED = simulate((("stand", 1), ("walk", 3), ("fall", 2)), SITES)
FEET = SIMULATED.trace.select(ANKLES)
FALL = Recording("simulated", "a", "fall", "fall", "fall", FEET, SIMULATED.impact_t)
WALK = Recording("walks", "b", "walk", "daily", "walk", simulate((("stand", 2), ("walk", 4))).trace)


def inputs_of(trace, ticks, settings, framed=True):
    return network_input(frames_at(ticks_of(trace).channels, ticks, settings.spans), settings, framed)


def examples_of(*recordings, settings=Settings()):  # noqa: B008
    return Examples.of([Dealt(Clip.of(each), fold) for fold, each in enumerate(recordings)], settings)


@pytest.mark.parametrize("framed", [False, True])
@pytest.mark.parametrize("name", TRIGGER_NAMES)
def test_training_sees_exactly_what_the_detector_sees(name, framed):
    bundle = find_bundle(name)
    belt_channels = tuple(bundle.settings.get("belt_channels", ()))
    settings = Settings(bundle.sites, bundle.channels, belt_channels, tuple(bundle.settings["spans"]))
    trace = SIMULATED.trace.select(sites_for(bundle, SITES))
    detector = Detector(trace.sites)
    detector.rotations = dict.fromkeys(trace.sites, np.eye(3).tolist()) if framed else {}
    decisions = filter(None, (detector.push(*row) for row in trace.samples()))
    streamed = {round(e.t * 50): e.score for e in decisions if e.gate_open}
    offset, scale = scaling(settings)
    model = Model(bundle)
    inputs = inputs_of(trace, np.array(list(streamed)), settings, framed)
    offline = [expit(model.run(row * scale + offset)[0].item()) for row in inputs]
    assert max(offline) > 0.5
    assert offline == pytest.approx(list(streamed.values()), abs=0.04)


def test_frames_stay_exact_where_the_running_sum_wraps():
    channels = np.full((200_000, 1, 1), 100.0, np.float16)
    assert running_sums(channels[:, 0], 0).min() < 0
    assert frames_at(channels, np.arange(0, 200_000, 7), (0, 3, 150)) == pytest.approx(100.0)


@pytest.mark.parametrize("channels", [Settings.channels, ALL_CHANNELS], ids=["the default", "all"])
def test_mirroring_the_input_equals_mirroring_the_wearer(channels):
    settings, ticks, trace = Settings(SITES, channels), np.arange(30, 280, 10), SIMULATED.trace
    others = dict(zip(SITES, (*ANKLES[::-1], "belt"), strict=True))
    mirrored = Trace(trace.t, {site: trace.imu[others[site]] * MIRROR[: len(AXES)] for site in SITES})
    expected = inputs_of(trace, ticks, settings) @ mirror_matrix(settings)
    assert inputs_of(mirrored, ticks, settings) == pytest.approx(expected, abs=0.01)


def test_augmentation_turns_a_sensors_vectors_together():
    settings = Settings(channels=CHANNELS, channel_dropout=0.0, spans=(0, 5))
    inputs, _, _ = Augmenter(examples_of(WALK, settings=settings), settings, np.random.default_rng(0))(
        np.zeros(200, int)
    )
    offset, scale = scaling(settings)
    left = (inputs * scale + offset)[:, 0, : len(CHANNELS)]
    up = left[:, CHANNELS.index("up_x") :][:, :3]
    assert up.std(axis=0).max() > 0.1
    assert left[:, :3] / 9.81 == pytest.approx(up, abs=0.05)
    assert left[:, CHANNELS.index("tilt")] == pytest.approx(np.arccos(up[:, 2].clip(-1, 1)), abs=0.06)


@pytest.mark.parametrize(("body_axes", "share"), [(True, Settings.framed_share), (False, 0.0)])
def test_a_frame_is_taught_for_a_share_of_examples_and_never_for_sensors_in_their_own_axes(body_axes, share):
    settings = Settings(channels=("body_up_z",), channel_dropout=0.0)
    examples = Examples.of([Dealt(Clip.of(WALK), 0, body_axes=body_axes)], settings)
    inputs, _, _ = Augmenter(examples, settings, np.random.default_rng(0))(np.zeros(2000, int))
    assert inputs.any(axis=(1, 2)).mean() == pytest.approx(share, abs=0.04)


def test_a_faster_fall_turns_faster_and_lands_sooner():
    settings = Settings(channel_dropout=0.0)
    examples = examples_of(FALL)
    falling = np.flatnonzero(examples.source == Source.FALL)[5]
    inputs, leads, _ = Augmenter(examples, settings, np.random.default_rng(0))(np.full(200, falling))
    rates = inputs[:, -1].reshape(200, 2, -1)[..., settings.channels.index("rate")].sum(axis=1)
    assert np.corrcoef(rates, leads)[0, 1] < -0.9


def test_targets_rise_towards_the_impact_and_stop_there():
    settings, examples = Settings(), examples_of(FALL)
    rising = target_at(examples.lead[examples.source == Source.FALL], settings)
    assert (np.diff(rising) >= 0).all()
    assert rising[0] < rising[-1] == 1
    assert len(rising) <= (settings.earliest_lead_s - settings.latest_lead_s) * 50 + 1
    assert examples.lead[examples.source != Source.FALL].min() > settings.quiet_lead_s


def test_what_is_left_out_takes_what_was_made_from_it_along():
    examples = examples_of(FALL, WALK, *faulted([WALK], 1, seed=0))

    def kept(*left_out):
        return {examples.trials[place].dataset for place in examples.without(LeftOut(*left_out)).trial}

    assert kept() == {"simulated", "walks", "simulated-faults"}
    assert kept((2,)) == {"simulated", "walks"}
    assert kept((), "walks") == kept((), "walks", ("walk",)) == {"simulated"}
    assert kept((), "walks", ("run",)) == kept()
    with pytest.raises(SoftfallError, match="too little to learn from"):
        kept((0,))


def test_small_labs_and_people_with_few_falls_are_drawn_more_than_their_size_gives():
    large = [
        replace(FALL, dataset="large", person=person, name=str(n)) for n, person in enumerate("aaabcccc" * 2)
    ]
    examples = examples_of(FALL, *large)
    rows = np.flatnonzero(examples.source == Source.FALL)

    def shares(balance, key):
        odds, names = (
            examples.balanced(rows, balance),
            [key(examples.trials[n]) for n in examples.trial[rows]],
        )
        return {name: odds[np.equal(names, name)].sum() / odds.sum() for name in set(names)}

    small = [shares(balance, lambda trial: trial.dataset)["simulated"] for balance in (0, 0.5, 1)]
    assert small == pytest.approx([1 / 17, 1 / 5, 1 / 2])
    people = shares(0, lambda trial: trial.person)
    assert 1 < people["c"] / people["b"] < 1.5


@pytest.mark.parametrize("recording", [FALL, WALK], ids=["a fall", "daily"])
def test_poor_copies_get_the_same_share_of_every_kind_of_trial(recording):
    own, *copies = clips_of([recording], 3, 0.4, (), seed=0)
    assert (own.share, sum(each.share for each in copies)) == pytest.approx((0.6, 0.4))


@pytest.mark.parametrize("seed", range(4))
def test_a_transfer_comes_before_a_fall_and_leaves_the_fall_as_it_was(seed):
    copy = after_a_transfer(FALL, np.random.default_rng(seed), seconds_before=2.0)
    start = FALL.impact_t - 2.0
    for site in ANKLES:
        assert np.array_equal(
            copy.trace.between(start, np.inf).imu[site], FEET.between(start, np.inf).imu[site]
        )
    ticks = ticks_of(copy.trace)
    lean = ticks.channels[:, :, CHANNELS.index("lean")]
    assert lean[ticks.t < ticks.t[0] + 3].max() < 0.05
    assert lean[ticks.t < start].max(axis=0).min() > 0.25


def test_a_recording_with_the_belt_alone_teaches_with_blank_ankles():
    settings = defaults("trigger-ankles-belt")
    belt = replace(FALL, trace=SIMULATED.trace.select(["belt"]))
    inputs = examples_of(belt, settings=settings).inputs(np.arange(5), settings)
    assert inputs.any(axis=(0, 1)).nonzero()[0].min() == 2 * len(settings.channels)
    assert views_of(Clip.of(belt), replace(settings, partial_weight=0.0)) == []


@pytest.mark.parametrize("fault", [*ROBUSTNESS_FAULTS.values(), any_poor_sensor])
def test_each_fault_is_seeded_and_changes_the_trace(fault):
    first, again = (degraded(FEET, fault, np.random.default_rng(1)).site("left_ankle")[1] for _ in range(2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, FEET.imu["left_ankle"])


def test_one_ankle_takes_each_ankle_as_a_trial():
    assert [view.trace.sites for view in worn_at(("either_ankle",), [FALL])] == [ANKLES[:1], ANKLES[1:]]
    assert worn_at(SITES, [FALL]) == []


def test_a_fall_without_an_impact_time_is_refused():
    with pytest.raises(SoftfallError, match="needs an impact time"):
        worn_at(ANKLES, [replace(FALL, impact_t=None)])


def test_only_fall_free_recordings_get_a_simulated_second_ankle():
    fall, walk = (Clip.of(replace(each, trace=each.trace.select(["left_ankle"]))) for each in (FALL, WALK))
    assert views_of(fall, Settings()) == []
    assert views_of(walk, Settings()) == [((0, 0), True)]


def test_sensors_on_the_feet_teach_no_ankle_trigger():
    on_feet = replace(WALK, trace=SIMULATED.trace, labels={"placement": "feet and low back"})
    assert [each.trace.sites for each in usable_parts([on_feet, WALK])] == [("belt",), ANKLES]


def test_only_long_fall_free_recordings_are_cut_into_cold_starts():
    long = replace(FALL, trace=simulate((("walk", 35),), rate=25).trace)
    pieces = in_pieces([long, replace(long, kind="daily"), replace(FALL, kind="daily")], 10)
    assert [round(piece.trace.t[0]) for piece in pieces] == [0, 10, 20]


@pytest.mark.parametrize(
    "change",
    [
        {"folds": 2},
        {"spans": (3, 8)},
        {"sites": ("wrist",)},
        {"channels": ()},
        {"leave_out": ("moons",)},
        {"hip_rule": (1.0,)},
        {"pace_spread": 2.0},
    ],
)
def test_bad_settings_are_named(change):
    with pytest.raises(SoftfallError, match=next(iter(change))):
        Settings(**change)


def test_a_persons_name_stays_text_in_the_card():
    assert table("Person", {"a|b\n<i>": {}}).splitlines()[-1] == r"| a\|b &lt;i> |"
