"""Splits the ResNet's windows, and trains and scores each method on each split."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import keras
import numpy as np
from numpy.typing import NDArray

from edge.body import Floats, ordered_sites
from edge.errors import SoftfallError
from edge.inference.bundle import Bundle
from quantize.build import build_bundle, predict
from training.folds import person_folds
from training.jobs import Job
from training.papers.resnet.model import (
    THRESHOLD,
    Learnt,
    Method,
    Settings,
    describe,
    fine_tuned,
    network,
    pretrained,
    scaled,
    within_range,
)
from training.papers.resnet.windows import Labelled, further_traces, labelled, thinned, windows_of
from training.papers.shared.classification import ANY_DRIFT, Mask, best_threshold, usable
from training.papers.shared.fitting import outputs

# The paper's split is 50% training, 20% validation and 30% test.
_TEST_SHARE = 0.3
_VALIDATION_SHARE = 20 / 70


@dataclass(frozen=True)
class Split:
    training: Labelled
    validation: Labelled
    test: Labelled
    description: Bundle

    def by_magnitude(self) -> Mask:
        """The trivial baseline's decisions."""
        return _height(self.test) >= best_threshold(_height(self.training), self.training.fall)

    @property
    def calibration(self) -> Floats:
        return within_range(self.description, self.training.windows)


class Run(NamedTuple):
    fold: str
    method: str
    seed: int


class Scored(NamedTuple):
    split: Split
    int8: Mask
    exact: Mask
    losses: list[float]


class Study:
    """Every window of the data. Those thinned out of the labelled set still serve as unlabelled ones."""

    def __init__(self, job: Job, defaults: Settings) -> None:
        self.job = job
        settings = job.settings(defaults)
        self.settings = settings = replace(settings, sites=ordered_sites(settings.sites))
        self.recordings = usable(job.recordings("sfu"), settings.sites, need_all=True)
        self.data = labelled(self.recordings, settings.sites, settings.context)
        self._kept = thinned(self.data.fall, settings.fall_share, self._random(0))
        traces = further_traces(job, settings.unlabelled, settings.sites)
        self._extra = [windows_of(trace, settings.sites, settings.context) for trace in traces]
        self.pretraining: dict[str, Learnt] = {}

    def by_person(self) -> dict[str, Mask]:
        folds = person_folds(self.recordings, self.settings.folds)
        return {" ".join(people): np.isin(self.data.person, people) for people in folds}

    def at_random(self) -> dict[str, Mask]:
        draws = (self._random(3, n).random(len(self.data)) for n in range(self.settings.repeats))
        return {f"random {n}": draw < _TEST_SHARE for n, draw in enumerate(draws)}

    def split(self, tested: Mask, seed: int = 0) -> Split:
        known = self.data[self._kept & ~tested]
        held_out = self._random(1, seed).random(len(known)) < _VALIDATION_SHARE
        if any(len(set(known.fall[part])) < 2 for part in (held_out, ~held_out)):
            raise SoftfallError("too few falls: both training and validation need fall and other windows")
        if tested.any() and not (self._kept & tested).any():
            raise SoftfallError("a fold has no window to test on; use fewer folds or longer recordings")
        description = describe(self.settings.for_fitting(), known.windows)
        return Split(known[~held_out], known[held_out], self.data[self._kept & tested], description)

    def unlabelled(self, tested: Mask, split: Split) -> Floats:
        pool = np.concatenate([self.data.windows[~tested], *self._extra])
        chosen = self._random(2).permutation(len(pool))[: self.settings.max_unlabelled]
        return scaled(split.description, pool[chosen])

    def learn(
        self, tested: Mapping[str, Mask], methods: Sequence[Method], seeds: int
    ) -> dict[Run, tuple[Split, Learnt]]:
        """Models that saw nothing of their fold's test windows. A fold's seeds share its pre-training."""
        settings = self.settings.for_fitting()
        splits = {(fold, seed): self.split(tested[fold], seed) for seed in range(seeds) for fold in tested}
        pools = {fold: (self.unlabelled(tested[fold], splits[fold, 0]), settings) for fold in tested}
        self.pretraining |= self.job.run("pre-training", pretrained, pools)
        tasks = {
            Run(fold, method.value, seed): (
                *(method, split.training, split.validation, split.description),
                *(self.pretraining[fold].weights, settings),
            )
            for (fold, seed), split in splits.items()
            for method in methods
        }
        learnt = self.job.run("training", fine_tuned, tasks)
        return {run: (splits[run.fold, run.seed], learnt[run]) for run in learnt}

    def score(self, tested: Mapping[str, Mask], methods: Sequence[Method], seeds: int) -> dict[Run, Scored]:
        learnt = self.learn(tested, methods, seeds)
        tasks = {run: (*pair, self.settings.for_fitting()) for run, pair in learnt.items()}
        decided = self.job.run("scoring", _decisions, tasks)
        return {run: Scored(split, *decided[run], own.losses) for run, (split, own) in learnt.items()}

    def _random(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.job.seed, *stream])


def model_of(learnt: Learnt, settings: Settings) -> keras.Model:
    model = network(settings)
    model.set_weights(learnt.weights)
    return model


def _decisions(split: Split, learnt: Learnt, settings: Settings) -> tuple[Mask, Mask]:
    model, windows = model_of(learnt, settings), split.test.windows
    bundle = build_bundle(model, split.calibration, split.description, ANY_DRIFT)
    int8, exact = predict(bundle, windows)[0], outputs(model, scaled(bundle, windows))
    return int8[:, 0] >= THRESHOLD, exact[:, 0] >= THRESHOLD


def _height(data: Labelled) -> NDArray[Any]:
    acceleration = data.windows.reshape(len(data), -1, 6)[..., :3]
    return np.asarray(np.linalg.norm(acceleration, axis=-1).max(axis=1))
