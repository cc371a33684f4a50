"""`peak-transformer`, as published, and `fall-confirmer`, the same network on a longer window."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.model_selection import StratifiedKFold

from edge.body import ANKLES, Floats, ordered_sites
from edge.confirmation import Confirmer, peak_of
from edge.errors import SoftfallError
from quantize.build import build_bundle, predict, scale_inputs
from quantize.runs import export
from training.datasets import Recording
from training.folds import person_folds
from training.jobs import Job
from training.papers.classification import ANY_DRIFT, Counts, best_threshold, usable
from training.papers.fitting import outputs
from training.papers.results import BY_PERSON, publish, with_provenance
from training.papers.transformer.model import (
    CNN_LSTM,
    CONVENTIONAL,
    PEAK,
    THRESHOLD,
    Settings,
    describe,
    trained,
    windows_of,
)
from training.papers.transformer.windows import RATE_HZ, Signal, signals_of

_PUBLISHED = "peak-transformer"
_BASELINE = "peak magnitude alone"
_TYPICAL_LEAD_S = 0.4
_WORN = {
    "two ankles": ANKLES,
    "left ankle": ANKLES[:1],
    "right ankle": ANKLES[1:],
    "belt": ("belt",),
    "ankles and belt": (*ANKLES, "belt"),
}

Decisions = dict[str, dict[str, bool]]
"""By row of the table, then by recording: whether it was called a fall."""


def defaults(model: str) -> Settings:
    # An ankle's peak is often the stumble itself, so one second about it can end before the wearer is down.
    return Settings() if model == _PUBLISHED else Settings(window_s=3.0, patch=15, background=0.0)


def train(job: Job) -> None:
    settings, recordings = _prepare(job)
    model, windows = job.run("training", _train, {"all": (recordings, settings, PEAK)})["all"]
    print(export(job.out, model, windows, with_provenance(describe(settings), job, recordings, PEAK)))


def evaluate(job: Job) -> None:
    settings, recordings = _prepare(job)
    by_person = [
        [r for r in recordings if r.person in out] for out in person_folds(recordings, settings.folds)
    ]
    plans = [(BY_PERSON, PEAK, by_person)]
    if job.model == _PUBLISHED:
        plans += [(BY_PERSON, CONVENTIONAL, by_person), (BY_PERSON, CNN_LSTM, by_person)]
        plans += [("by trial, at random", PEAK, _random_folds(recordings, settings.random_folds, job.seed))]
    tasks = {
        (split, variant, fold): ([r for r in recordings if r not in test], test, settings, variant)
        for split, variant, folds in plans
        for fold, test in enumerate(folds)
    }
    pooled: dict[str, Decisions] = {}
    for (split, _, _), decisions in job.run("folds", _fold, tasks).items():
        for row, decided in decisions.items():
            pooled.setdefault(split, {}).setdefault(row, {}).update(decided)
    tables = {
        split: {row: _summary(recordings, decided) for row, decided in rows.items()}
        for split, rows in pooled.items()
    }
    publish(job, settings, recordings, tables)


def _prepare(job: Job) -> tuple[Settings, list[Recording]]:
    settings = job.settings(defaults(job.model))
    settings = replace(settings, sites=ordered_sites(settings.sites))
    return settings, usable(job.recordings("sfu"), settings.sites, need_all=False)


def _random_folds(recordings: Sequence[Recording], folds: int, seed: int) -> list[list[Recording]]:
    falls = [recording.kind == "fall" for recording in recordings]
    try:
        splits = list(StratifiedKFold(folds, shuffle=True, random_state=seed).split(falls, falls))
    except ValueError as error:
        raise SoftfallError(f"random_folds={folds} does not fit {len(falls)} trials") from error
    return [[recordings[row] for row in test] for _, test in splits]


def _train(recordings: Sequence[Recording], settings: Settings, variant: str) -> tuple[Any, Floats]:
    signals = [signal for r in recordings for signal in signals_of(r, settings.sites, settings.median)]
    return trained(signals, settings, variant)


def _fold(
    known: Sequence[Recording], test: Sequence[Recording], settings: Settings, variant: str
) -> Decisions:
    model, windows = _train(known, settings, variant)
    bundle = build_bundle(model, windows, describe(settings), ANY_DRIFT)
    trials = {r.name: _headline_signals(r, settings) for r in test}
    tested = windows_of([signal for signals in trials.values() for signal in signals], settings, variant)

    def by_trial(scores: Floats) -> dict[str, bool]:
        parts = np.split(scores, np.cumsum([len(signals) for signals in trials.values()])[:-1])
        return {name: bool(part.mean() >= THRESHOLD) for name, part in zip(trials, parts, strict=True)}

    decisions = {variant: by_trial(predict(bundle, tested)[0])}
    if variant == PEAK:
        decisions[f"{variant}, float"] = by_trial(outputs(model, scale_inputs(bundle, tested)[0]))
        heights = np.array([_height(_headline_signals(r, settings)) for r in known])
        cut = best_threshold(heights, np.array([r.kind == "fall" for r in known]))
        decisions[_BASELINE] = {name: _height(signals) >= cut for name, signals in trials.items()}
        decisions |= _as_on_the_device(Confirmer(bundle), test, trials)
    return decisions


def _headline_signals(recording: Recording, settings: Settings) -> list[Signal]:
    """The ankles, which are what most people wear; the belt only where there is no ankle."""
    signals = signals_of(recording, settings.sites, settings.median)
    return [signal for signal in signals if signal.site in ANKLES] or signals


def _height(signals: Sequence[Signal]) -> float:
    return max(float(np.linalg.norm(signal.values[peak_of(signal.values), :3])) for signal in signals)


def _as_on_the_device(
    confirmer: Confirmer, test: Sequence[Recording], trials: dict[str, list[Signal]]
) -> Decisions:
    """Every trial is judged as if the trigger had fired shortly before its impact, or else its peak."""
    decisions: Decisions = {}
    for recording in test:
        tallest = max(trials[recording.name], key=lambda signal: _height([signal]))
        event_t = (recording.impact_t or peak_of(tallest.values) / RATE_HZ) - _TYPICAL_LEAD_S
        for worn, sites in _WORN.items():
            if set(sites) <= set(recording.trace.sites) & set(confirmer.bundle.sites):
                verdict = confirmer.judge(recording.trace.select(sites), event_t)
                # With no verdict the runtime alerts, so it counts as a fall.
                fell = verdict is None or verdict.event == "fall_confirmed"
                decisions.setdefault(f"after an event, {worn}", {})[recording.name] = fell
    return decisions


def _summary(recordings: Sequence[Recording], decided: dict[str, bool]) -> dict[str, Any]:
    kinds = np.array([r.kind for r in recordings if r.name in decided])
    called = np.array([decided[r.name] for r in recordings if r.name in decided])
    near_falls = called[kinds == "near_fall"]
    extra = {"near_falls": len(near_falls), "near_falls_called_falls": int(near_falls.sum())}
    return Counts.of(kinds == "fall", called).summary() | extra
