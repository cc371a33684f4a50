"""`trigger-transformer` and `trigger-resnet`: the two networks on the second that ends at the newest tick.

The window cannot be centred on a peak that has yet to come, so the gate's running peak is an input instead.
Labels, augmentation, thresholds and scoring are the compact trigger's, which makes the three comparable.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import keras
import numpy as np

from edge.body import ANKLES, AXES, Floats
from edge.errors import SoftfallError
from edge.inference.trigger import EITHER_ANKLE
from edge.signal.offline import ticks_of
from edge.signal.resampler import RATE_HZ
from edge.traces import Trace
from training.jobs import Job, require_positive
from training.papers.resnet.model import Weights, pretrained
from training.papers.resnet.network import FILTERS, classifier, encoder
from training.papers.resnet.windows import unlabelled_traces
from training.papers.transformer.network import Sizes, transformer
from training.trigger.inputs import LIMIT, frames_at, input_shape, network_input
from training.trigger.network import Builder
from training.trigger.recipe import evaluate_with, train_with
from training.trigger.settings import Settings


@dataclass(frozen=True)
class CausalSettings(Settings):
    channels: tuple[str, ...] = (*AXES, "peak")
    spans: tuple[int, ...] = tuple(range(RATE_HZ + 1))
    degraded_copies: int = 0
    quiet_stride: int = 3
    pace_spread: float = 0.15
    channel_dropout: float = 0.0
    mirror_average: bool = False
    baselines: bool = False
    batch_size: int = 64


@dataclass(frozen=True)
class TransformerSettings(CausalSettings):
    width: int = Sizes.width
    learning_rate: float = 2e-3


@dataclass(frozen=True)
class ResNetSettings(CausalSettings):
    width: int = FILTERS
    learning_rate: float = 1e-3
    unlabelled: str = ""
    """A folder of traces, or a public set, to pre-train on. Without one there is no pre-training."""
    max_unlabelled: int = 50_000
    pretrain_epochs: int = 100


def defaults(model: str) -> Settings:
    return ResNetSettings() if model == "trigger-resnet" else TransformerSettings()


def train(job: Job) -> None:
    train_with(job, *prepare(job))


def evaluate(job: Job) -> None:
    evaluate_with(job, *prepare(job))


def prepare(job: Job) -> tuple[Settings, Builder]:
    settings = job.settings(defaults(job.model))
    if not isinstance(settings, ResNetSettings):
        return settings, _transformer
    return settings, partial(_resnet, _pretrain(job, settings) if settings.unlabelled else None)


def _transformer(settings: Settings) -> keras.Model:
    return transformer(*input_shape(settings), Sizes(width=settings.width), activation=None)


def _resnet(weights: Weights | None, settings: Settings) -> keras.Model:
    blocks = encoder(*input_shape(settings), settings.width)
    if weights is not None:
        blocks.set_weights(weights)
    window = keras.Input(input_shape(settings))
    return keras.Model(window, classifier(blocks, activation=None)(_min_max(window)))


def _min_max(inputs: Floats) -> Floats:
    return inputs * (0.5 / LIMIT) + 0.5


def _pretrain(job: Job, settings: ResNetSettings) -> Weights:
    require_positive(settings, "max_unlabelled")
    sites = ANKLES[1:] if settings.sites == (EITHER_ANKLE,) else settings.sites
    windows = _sliding_windows(
        unlabelled_traces(settings.unlabelled, job.data_root, sites), settings, job.seed
    )
    task = (windows, settings.width, settings.pretrain_epochs, settings.batch_size, settings.learning_rate)
    return job.run("pre-training", pretrained, {"unlabelled": task})["unlabelled"]


def _sliding_windows(traces: Sequence[Trace], settings: ResNetSettings, seed: int) -> Floats:
    """Half-overlapping windows through the device's signal path, an equal number from each trace at most."""
    random, length = np.random.default_rng(seed), settings.spans[-1]
    windows = []
    for trace in traces:
        channels = ticks_of(trace, lean=True).channels
        ends = random.permutation(np.arange(length, len(channels), max(1, length // 2)))
        if len(ends := ends[: -(-settings.max_unlabelled // len(traces))]):
            windows.append(network_input(frames_at(channels, ends, settings.spans), settings))
    if not windows:
        raise SoftfallError(f"{settings.unlabelled}: every trace is shorter than one window")
    return _min_max(np.concatenate(windows))
