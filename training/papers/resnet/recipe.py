"""`ssl-resnet`: pre-training on unlabelled windows, then the paper's comparison of ways to use it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge.body import Floats, ordered_sites
from edge.errors import SoftfallError
from edge.inference.bundle import Bundle
from quantize.build import build_bundle, predict, scale_inputs
from quantize.runs import export
from training.datasets import Recording
from training.folds import person_folds
from training.jobs import Job
from training.papers.classification import ANY_DRIFT, Counts, Mask, best_threshold, usable
from training.papers.fitting import outputs
from training.papers.resnet.model import THRESHOLD, Method, Settings, Weights, describe, pretrained, trained
from training.papers.resnet.windows import Labelled, labelled, thinned, unlabelled_traces, windows_of
from training.papers.results import BY_PERSON, publish, with_provenance

# The paper's split is 50% training, 20% validation and 30% test.
_TEST_SHARE = 0.3
_VALIDATION_SHARE = 20 / 70
_BASELINE = "peak magnitude alone"


@dataclass(frozen=True)
class Split:
    training: Labelled
    validation: Labelled
    test: Labelled
    description: Bundle


class Study:
    """Every window of the data. Those thinned out of the labelled set still serve as unlabelled ones."""

    def __init__(self, job: Job) -> None:
        self.job = job
        settings = job.settings(Settings())
        self.settings = settings = replace(settings, sites=ordered_sites(settings.sites))
        self.recordings: list[Recording] = usable(job.recordings("sfu"), settings.sites, need_all=True)
        self.data = labelled(self.recordings, settings.sites)
        self._kept = thinned(self.data.fall, settings.fall_share, self.random(0))
        source = settings.unlabelled
        traces = unlabelled_traces(source, job.data_root, settings.sites) if source else []
        self._extra = [windows_of(trace, settings.sites) for trace in traces]

    def random(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.job.seed, stream])

    def split(self, tested: Mask) -> Split:
        known = self.data[self._kept & ~tested]
        held_out = self.random(1).random(len(known)) < _VALIDATION_SHARE
        if any(len(set(known.fall[part])) < 2 for part in (held_out, ~held_out)):
            raise SoftfallError("too few falls: both training and validation need fall and other windows")
        if tested.any() and not (self._kept & tested).any():
            raise SoftfallError("a fold has no window to test on; use fewer folds or longer recordings")
        description = describe(self.settings, known.windows)
        return Split(known[~held_out], known[held_out], self.data[self._kept & tested], description)

    def pretrain(self, tested: Mapping[str, Mask]) -> dict[str, tuple[Split, Weights]]:
        """For each set of test windows, the split and an encoder that saw none of them."""
        splits = {name: self.split(mask) for name, mask in tested.items()}
        s = self.settings
        tasks = {
            name: (
                self.unlabelled(mask, splits[name]),
                s.filters,
                s.pretrain_epochs,
                s.batch,
                s.learning_rate,
            )
            for name, mask in tested.items()
        }
        weights = self.job.run("pre-training", pretrained, tasks)
        return {name: (splits[name], weights[name]) for name in tested}

    def unlabelled(self, tested: Mask, split: Split) -> Floats:
        pool = np.concatenate([self.data.windows[~tested], *self._extra])
        chosen = self.random(2).permutation(len(pool))[: self.settings.max_unlabelled]
        return scale_inputs(split.description, pool[chosen])[0]


def defaults(model: str) -> Settings:
    return Settings()


def train(job: Job) -> None:
    study = Study(job)
    split, weights = study.pretrain({"all": np.zeros(len(study.data), bool)})["all"]
    task = (Method.OVERSAMPLED, split.training, split.validation, split.description, weights, study.settings)
    model = job.run("fine-tuning", trained, {"all": task})["all"]
    description = with_provenance(split.description, job, study.recordings, Method.OVERSAMPLED)
    print(export(job.out, model, split.training.windows, description))


def evaluate(job: Job) -> None:
    study = Study(job)
    settings, data = study.settings, study.data
    plans = {
        BY_PERSON: [np.isin(data.person, out) for out in person_folds(study.recordings, settings.folds)],
        "random windows": [
            study.random(3 + n).random(len(data)) < _TEST_SHARE for n in range(settings.repeats)
        ],
    }
    tables = {}
    for plan, masks in plans.items():
        prepared = study.pretrain({f"{plan} {number}": mask for number, mask in enumerate(masks)})
        tasks = {(name, m.value): (m, *prepared[name], settings) for name in prepared for m in Method}
        rows: dict[str, list[Mask]] = {}
        for decisions in job.run(f"split {plan}", _fold, tasks).values():
            for row, decided in decisions.items():
                rows.setdefault(row, []).append(decided)
        splits = [split for split, _ in prepared.values()]
        rows[_BASELINE] = [_by_magnitude(split) for split in splits]
        truth = np.concatenate([split.test.fall for split in splits])
        tables[plan] = {row: Counts.of(truth, np.concatenate(parts)).summary() for row, parts in rows.items()}
    publish(job, settings, study.recordings, tables)


def _fold(method: Method, split: Split, weights: Weights, settings: Settings) -> dict[str, Mask]:
    model = trained(method, split.training, split.validation, split.description, weights, settings)
    bundle = build_bundle(model, split.training.windows, split.description, ANY_DRIFT)
    return {
        method.value: predict(bundle, split.test.windows)[0][:, 0] >= THRESHOLD,
        f"{method}, float": outputs(model, scale_inputs(bundle, split.test.windows)[0])[:, 0] >= THRESHOLD,
    }


def _by_magnitude(split: Split) -> Mask:
    def height(data: Labelled) -> NDArray[Any]:
        acceleration = data.windows.reshape(len(data), -1, 6)[..., :3]
        return np.asarray(np.linalg.norm(acceleration, axis=-1).max(axis=1))

    return height(split.test) >= best_threshold(height(split.training), split.training.fall)
