"""Training one balance model: a fold, a point of the grid, or the final one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count

import keras
import numpy as np
import tsaug
from numpy.typing import NDArray

from edge.body import ANKLES, AXES, Floats
from edge.inference.bundle import Bundle
from edge.reports.assessment.balance import RATE_HZ, RISK_WEIGHT, TASK, WINDOW, as_images
from quantize.build import scale_inputs
from training.papers.balance.data import Windows
from training.papers.balance.network import BalanceNetwork, loss, with_spread_score
from training.papers.shared import fitting
from training.papers.shared.clinical import float_and_int8, with_scaling
from training.papers.shared.plain import PENALTIES, fit_linear, spreads

PUBLISHED, IMPROVED = "balance-attention", "balance-spread"

_Watcher = Callable[[int, Callable[[], keras.Model]], None]
"""Told the number of epochs done, and how to get the model as it then stands."""

_DESCRIPTION = Bundle(
    name=PUBLISHED,
    task=TASK,
    sites=ANKLES,
    rate_hz=RATE_HZ,
    window=WINDOW,
    channels=AXES,
    thresholds={"risk_moment": RISK_WEIGHT},
)


@dataclass(frozen=True)
class Schedule:
    batch: int
    learning_rate: float
    epochs: int
    kernel: int
    query_step: int
    contrast: float = 1.0
    rectified: bool = False


def describe(training: Windows) -> Bundle:
    return with_scaling(_DESCRIPTION, training.values)


def fit(training: Windows, schedule: Schedule) -> dict[str, keras.Model]:
    """The paper's model, and the same attention beside a score from spreads."""
    attention = _train(training, schedule, lambda epochs, model: None)
    score = fit_linear(*_by_recording(training))
    return {PUBLISHED: attention, IMPROVED: with_spread_score(attention, score)}


def run_fold(training: Windows, test: Windows, schedule: Schedule) -> dict[str, dict[str, list[Floats]]]:
    """Each model's outputs, in float and in int8."""
    images = as_images(training.values), as_images(test.values)
    models = fit(training, schedule)
    return {name: float_and_int8(model, describe(training), *images) for name, model in models.items()}


def run_float_fold(training: Windows, test: Windows, schedule: Schedule) -> Floats:
    """The scores of the paper's model."""
    model = _train(training, schedule, lambda epochs, model: None)
    return np.asarray(model(as_images(scale_inputs(describe(training), test.values)[0]))[0])[:, 0]


def run_linear_fold(training: Windows, test: Windows) -> dict[str, Floats]:
    """The score from spreads, with each kind of penalty."""
    known, features = _by_recording(training), _spreads(training, test)
    return {penalty: fit_linear(*known, penalty)(features) for penalty in PENALTIES}


def _spreads(training: Windows, windows: Windows) -> Floats:
    return spreads(scale_inputs(describe(training), windows.values)[0], RATE_HZ)


def _by_recording(training: Windows) -> tuple[Floats, Floats, NDArray[np.str_]]:
    """A recording's score is the mean of its windows', so a linear model can learn from their mean."""
    numbers, first = np.unique(training.recording, return_index=True)
    features = _spreads(training, training)
    means = np.array([features[training.recording == number].mean(axis=0) for number in numbers])
    return means, training.score[first], training.person[first]


def run_grid_point(
    training: Windows, test: Windows, schedule: Schedule, stops: Sequence[int]
) -> dict[int, float]:
    """The score's mean absolute error after each number of epochs in `stops`, all from one run."""
    images = as_images(scale_inputs(describe(training), test.values)[0])
    errors = {}

    def note(epochs: int, model: Callable[[], keras.Model]) -> None:
        if epochs in stops:
            errors[epochs] = float(np.abs(np.asarray(model()(images)[0])[:, 0] - test.score).mean())

    _train(training, schedule, note)
    return errors


def five_views(windows: Floats) -> Floats:
    """Each window as it is, with noise, quantised, drifting and reversed."""
    seed = int(np.random.randint(2**31))
    augmenters = (
        tsaug.AddNoise(scale=0.02, seed=seed),
        tsaug.Quantize(n_levels=(16, 64), seed=seed),
        tsaug.Drift(max_drift=0.1, n_drift_points=4, seed=seed),
        tsaug.Reverse(),
    )
    views = [windows, *(augmenter.augment(windows) for augmenter in augmenters)]
    # tsaug divides by a channel's range, which is zero for a gyro at rest.
    return np.stack([np.where(np.isfinite(view), view, windows) for view in views], axis=1).astype(np.float32)


def _train(training: Windows, schedule: Schedule, watch: _Watcher) -> keras.Model:
    views = as_images(five_views(scale_inputs(describe(training), training.values)[0]))
    mean, spread = float(training.score.mean()), max(float(training.score.std()), 1.0)
    network = BalanceNetwork(schedule.kernel, schedule.query_step, schedule.rectified)
    network(views[:1])
    for_device, done = partial(network.for_device, mean, spread), count()

    def epoch() -> tuple[Floats, Floats]:
        watch(next(done), for_device)
        return views, (training.score - mean) / spread

    fitting.fit(
        network,
        epoch,
        partial(loss, schedule.contrast),
        epochs=schedule.epochs,
        batch=schedule.batch,
        learning_rate=schedule.learning_rate,
    )
    watch(schedule.epochs, for_device)
    return for_device()
