"""Scores each trial of a label table with every model, so that the models meet the same trials."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from edge.core.trigger import OPERATING_POINTS, sites_for
from edge.detector import Detector
from edge.events import Event
from edge.files import FileError
from edge.inference.bundle import Bundle
from edge.outcome import Outcome
from edge.reports.drawing import thinning
from edge.reports.scoring.figures import Trial
from edge.reports.scoring.learnt import fingerprints, learnt_by
from edge.reports.scoring.recording import Recording, read_recording
from edge.reports.scoring.streaming import Streamed, arriving_at_once, scored_part, stream_trial
from edge.reports.trace_report import Truth, render, thinned_replay
from edge.traces.labels import Label
from edge.traces.reader import open_trace, read_with_warnings

LEAST_ARMED_SHARE = 0.5  # of a trial; under this, its silence says nothing about the model
NOT_ARMED = "not_armed"


class Candidate(NamedTuple):
    name: str
    """As the user gave it, since a bundle of their own may carry a shipped one's name."""
    bundle: Bundle | None
    """None for what the device would choose, with its fallbacks."""


@dataclass(frozen=True, eq=False)
class Result:
    streamed: Streamed
    sites: tuple[str, ...]
    bundle_name: str
    thresholds: dict[str, float]
    learnt: bool | None
    """Whether the model learnt from this recording; None if its bundle does not say."""
    report: str = ""
    """The drawn page, for a failure."""

    @property
    def counts(self) -> bool:
        """A fall always counts: a device that was not armed for it has missed it."""
        own = self.streamed
        return (
            own.trial.kind == "fall" or own.fires > 0 or own.armed_s >= LEAST_ARMED_SHARE * own.streamed_s > 0
        )

    @property
    def outcome(self) -> str:
        return str(self.streamed.fired.outcome) if self.counts else NOT_ARMED

    @property
    def failed(self) -> bool:
        return self.outcome not in (Outcome.IN_TIME, Outcome.QUIET)


class Scorer:
    def __init__(self, candidates: Sequence[Candidate], point: str, sites: Sequence[str] = ()) -> None:
        self._candidates, self._point, self._sites = candidates, point, sites
        self._detectors: dict[tuple[str, tuple[str, ...]], tuple[Detector, frozenset[str] | None]] = {}

    def score(self, label: Label, name: str) -> list[Result]:
        """One result for each model. Raises `FileError` if any of them cannot be fed."""
        recording, warnings = read_with_warnings(label.trace, lambda _: read_recording(label, name))
        sites = [self._sites_for(each, recording, label.trace) for each in self._candidates]
        marks = fingerprints(recording.trace)
        return [
            self._result(candidate, own, recording, marks, label.trace, warnings)
            for candidate, own in zip(self._candidates, sites, strict=True)
        ]

    def _sites_for(self, candidate: Candidate, recording: Recording, path: Path) -> tuple[str, ...]:
        has = recording.trace.sites
        present = tuple(site for site in has if site in (self._sites or has))
        if sites := sites_for(candidate.bundle, present) if candidate.bundle else present:
            return sites
        wanted = candidate.bundle.sites if candidate.bundle else self._sites
        raise FileError(
            path, f"has {', '.join(present or has)}, but {candidate.name} needs {', '.join(wanted)}"
        )

    def _result(
        self,
        candidate: Candidate,
        sites: tuple[str, ...],
        recording: Recording,
        marks: set[str],
        path: Path,
        warnings: Sequence[str],
    ) -> Result:
        if (key := (candidate.name, sites)) not in self._detectors:
            bundles = [candidate.bundle] if candidate.bundle else []
            made = Detector(sites, bundles, operating_point=self._point, fallback=not bundles)
            self._detectors[key] = made, learnt_by(made.models[0].bundle)
        detector, learnt = self._detectors[key]
        if detector.models[0].needs_frame and not recording.trace.body_axes:
            raise FileError(path, f"is in the sensors' own axes, but {candidate.name} needs the body's")
        bundle, trial, trace = (
            detector.models[0].bundle,
            Trial.of(recording),
            scored_part(recording).select(sites),
        )
        streamed = stream_trial(detector, trial, arriving_at_once(trace), body_axes=trace.body_axes)
        thresholds = {
            point: bundle.thresholds[point] for point in OPERATING_POINTS if point in bundle.thresholds
        }
        result = Result(
            streamed, sites, bundle.name, thresholds, None if learnt is None else bool(learnt & marks)
        )
        if not result.failed:
            return result
        decisions = thinning.Decisions(trial.duration, trial.impact_t or streamed.fired.t)
        events: list[Event] = []
        stream_trial(detector, trial, arriving_at_once(trace), decisions.add, events, trace.body_axes)
        truth = Truth(trial.impact_t, "What happened is taken from the label table.")
        if not result.counts:
            warnings = [
                *warnings,
                f"It could fire for only {streamed.armed_s:.0f} s, so this is no quiet trial.",
            ]
        with_samples, _ = read_with_warnings(path, open_trace, quiet=True)
        replay = thinned_replay(
            f"{trial.name}, with {candidate.name}", with_samples, decisions, events, truth
        )
        return replace(result, report=render(replace(replay, warnings=warnings)))
