"""Training in the paper's two stages: each branch alone, then the fusion on frozen branches."""

from dataclasses import dataclass

import keras
import numpy as np

from edge.body import Floats, ordered_sites
from edge.inference.bundle import Bundle
from edge.reports.assessment.fusion import PRESSURE, RATE_HZ, TASK, channel_count
from quantize.build import scale_inputs
from training.papers.fusion.data import Windows
from training.papers.fusion.network import Architecture, build_branch, build_head, join
from training.papers.shared import fitting
from training.papers.shared.clinical import float_and_int8, with_scaling
from training.papers.shared.fitting import outputs

_PATIENCE = 10


@dataclass(frozen=True)
class Plan:
    branches: tuple[tuple[str, ...], tuple[str, ...]]
    architecture: Architecture
    epochs: int
    batch: int
    learning_rate: float

    @property
    def sources(self) -> tuple[str, ...]:
        return (*self.branches[0], *self.branches[1])


@dataclass(frozen=True)
class _Trained:
    branches: list[keras.Model]
    branch_heads: list[keras.Model]
    features: Floats
    fusion_head: keras.Model
    epochs: list[int]
    """That each branch ran for."""


def describe(training: Windows, plan: Plan) -> Bundle:
    sites = ordered_sites(set(plan.sources) - {PRESSURE})
    bare = Bundle(
        name="dual-fusion", task=TASK, sites=sites, rate_hz=RATE_HZ, window=training.values.shape[1]
    )
    return with_scaling(bare, training.values)


def fit(training: Windows, plan: Plan) -> keras.Model:
    return _for_device(_train(training, plan), plan)


def run_fold(
    training: Windows, test: Windows, plan: Plan, quantise: bool
) -> tuple[dict[str, Floats], list[int]]:
    """Each test window's probability of risk, fused, concatenated and by each branch; and the epochs run."""
    trained, description = _train(training, plan), describe(training, plan)
    parts = _split(scale_inputs(description, test.values)[0], plan)
    features = [outputs(branch, part) for branch, part in zip(trained.branches, parts, strict=True)]
    plain = build_head(trained.features.shape[1], adaptive=False)
    fit_classes(plain, trained.features, training, plan)
    found = {
        "weighted fusion": trained.fusion_head(np.hstack(features)),
        "concatenation": plain(np.hstack(features)),
    }
    for sources, head, own in zip(plan.branches, trained.branch_heads, features, strict=True):
        found[f"{' and '.join(sources)} alone"] = head(own)
    if quantise:
        forms = float_and_int8(_for_device(trained, plan), description, training.values, test.values)
        found = {"int8": forms["int8"][0], **found}
    return {name: np.asarray(probabilities)[:, 1] for name, probabilities in found.items()}, trained.epochs


def _train(training: Windows, plan: Plan) -> _Trained:
    branches, heads, features, epochs = [], [], [], []
    for part in _split(scale_inputs(describe(training, plan), training.values)[0], plan):
        branches.append(build_branch(part.shape[1], part.shape[2], plan.architecture, unroll=False))
        heads.append(build_head(plan.architecture.hidden_units, adaptive=False))
        alone = keras.Sequential([branches[-1], heads[-1]], name="branch")
        epochs.append(fit_classes(alone, part, training, plan))
        # Computing the features once is what freezes the branch.
        features.append(outputs(branches[-1], part))
    joined = np.hstack(features)
    fusion_head = build_head(joined.shape[1], adaptive=True)
    fit_classes(fusion_head, joined, training, plan)
    return _Trained(branches, heads, joined, fusion_head, epochs)


def fit_classes(model: keras.Model, inputs: Floats, training: Windows, plan: Plan) -> int:
    """Returns the epochs run."""
    losses = fitting.fit(
        model,
        lambda: (inputs, training.at_risk.astype(np.float32)),
        keras.losses.sparse_categorical_crossentropy,
        epochs=plan.epochs,
        batch=min(plan.batch, len(training.at_risk)),
        learning_rate=plan.learning_rate,
        patience=_PATIENCE,
    )
    return len(losses)


def _split(windows: Floats, plan: Plan) -> list[Floats]:
    return np.split(windows, [channel_count(plan.branches[0])], axis=-1)


def _for_device(trained: _Trained, plan: Plan) -> keras.Model:
    unrolled = []
    for looped in trained.branches:
        _, length, channels = looped.input_shape
        unrolled.append(build_branch(length, channels, plan.architecture, unroll=True))
        unrolled[-1].set_weights(looped.get_weights())
    return join(unrolled, trained.fusion_head)
