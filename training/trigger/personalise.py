"""Trains a trigger again with one wearer's fall-free recordings, and measures the gain and the cost."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from edge.core.trigger import DEFAULT_OPERATING_POINT
from edge.detector import Detector
from edge.errors import SoftfallError
from edge.inference.bundle import Bundle, load_bundle
from edge.inference.shipped import find_bundle
from edge.traces import Trace, read_trace
from training.datasets import Recording
from training.jobs import Job
from training.trigger.card import table
from training.trigger.clips import clips_of
from training.trigger.corpus import Corpus, load_corpus
from training.trigger.examples import NEVER_LEFT_OUT, Dealt, Examples
from training.trigger.export import describe, fit_and_export
from training.trigger.fit import fit_compact
from training.trigger.folds import fold_bundles
from training.trigger.recipe import defaults
from training.trigger.settings import Settings
from training.trigger.streaming import figures_of, stream_each
from training.trigger.views import worn_at

FORMAT_VERSION = 1
_LEARNT_SHARE = 2 / 3
_WEARER_WEIGHT = 2.0
_ONE_FIRE_S = 5.0
"""Decisions to fire that lie closer than this count once."""


def personalise(job: Job, paths: Sequence[Path]) -> None:
    settings = job.settings(defaults(job.model))
    shipped = find_bundle(job.model)
    learnt, unseen = zip(*(part for path in paths for part in _split(path, settings)), strict=True)
    corpus = load_corpus(job, settings)
    clips = job.run("the wearer's signals", clips_of, {"wearer": (learnt, 0, 0.0, (), job.seed)})["wearer"]
    own = [Dealt(clip, NEVER_LEFT_OUT, _WEARER_WEIGHT) for clip in clips]
    adapted = replace(corpus, examples=Examples.of([*corpus.dealt, *own], settings))

    reference = {
        "before": _reference_scores(job, corpus, shipped, settings),
        "after": _reference_scores(job, adapted, shipped, settings),
    }
    description = replace(
        describe(f"{job.model}-personal", shipped.thresholds, settings),
        trained_on=(*corpus.learnt_from, "one wearer's recordings"),
        scores={"data": corpus.main, "operating_points": {DEFAULT_OPERATING_POINT: reference["after"]}},
    )
    path = fit_and_export(job, fit_compact, adapted.examples, description, settings)
    bundles = {"before": shipped, "after": load_bundle(path)}
    fires = {
        part: {when: count_fires(bundle, recordings) for when, bundle in bundles.items()}
        for part, recordings in (("learnt", learnt), ("unseen", unseen))
    }
    figures = {"wearer_false_fires": fires, "reference": reference}
    job.write_json(
        "personalise.json", {"format": "softfall-personalise", "version": FORMAT_VERSION} | figures
    )

    for part, recordings in (("learnt", learnt), ("unseen", unseen)):
        minutes = sum(recording.trace.duration for recording in recordings) / 60
        before, after = fires[part].values()
        print(f"False fires in the {minutes:.1f} {part} minutes: {before} before, {after} after")
    print(f"\nOn people left out of {corpus.main}, at the shipped balanced threshold:\n")
    print(table("Personalising", reference))
    if fires["unseen"]["after"] >= fires["unseen"]["before"]:
        print("\nThe unseen part shows no gain. Record for longer, or keep the shipped model.")
    print(f"\nBundle: {path}")


def count_fires(bundle: Bundle, recordings: Sequence[Recording]) -> int:
    count = 0
    for recording in recordings:
        last = -float("inf")
        for decision in Detector(recording.trace.sites, [bundle], fallback=False).replay(recording.trace):
            if decision.fire:
                count += decision.t - last > _ONE_FIRE_S
                last = decision.t
    return count


def _split(path: Path, settings: Settings) -> list[tuple[Recording, Recording]]:
    """The part to learn from and the part to test on, once for each ankle if the trigger takes one."""
    trace = read_trace(path)
    cut = float(trace.t[0]) + trace.duration * _LEARNT_SHARE

    def views(part: Trace) -> list[Recording]:
        return worn_at(settings.sites, [Recording("wearer", "wearer", str(path), "daily", "own", part)])

    learnt, unseen = views(trace.between(trace.t[0], cut)), views(trace.between(cut, trace.t[-1]))
    if not learnt or len(learnt) != len(unseen):
        raise SoftfallError(
            f"{path}: needs at least 6 s of {', '.join(settings.sites)}; "
            f"it has {trace.duration:.1f} s of {', '.join(trace.sites)}"
        )
    return list(zip(learnt, unseen, strict=True))


def _reference_scores(job: Job, corpus: Corpus, shipped: Bundle, settings: Settings) -> dict[str, object]:
    thresholds = dict.fromkeys(corpus.tests, shipped.thresholds)
    bundles = fold_bundles(job, fit_compact, corpus.examples, thresholds, settings)
    streamed = stream_each(job, "streaming through int8", bundles, corpus.tests_of(corpus.main))
    return figures_of([each for own in streamed.values() for each in own])
