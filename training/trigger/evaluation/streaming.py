"""Streams many recordings through a bundle, as tasks of a job, with or without a real radio."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TypeVar

from edge.detector import Detector
from edge.inference.bundle import Bundle
from edge.reports.scoring.figures import Trial
from edge.reports.scoring.streaming import Arrival, Streamed, arriving_at_once, scored_part, stream_trial
from edge.simulation.radio import Arrivals
from training.datasets import Recording
from training.jobs import Job
from training.trigger.data.radio import over_radio
from training.trigger.data.views import generator_for

Key = TypeVar("Key")


def stream_each(
    job: Job,
    title: str,
    bundles: Mapping[Key, Bundle],
    tests: Mapping[Key, Sequence[Recording]],
    arrivals: Arrivals = (),
) -> dict[Key, list[Streamed]]:
    return job.run(title, stream, {key: (bundles[key], tests[key], arrivals, job.seed) for key in bundles})


def stream(
    bundle: Bundle, recordings: Iterable[Recording], arrivals: Arrivals = (), seed: int = 0
) -> list[Streamed]:
    """With `arrivals`, samples come over that radio, and a fire's time is that of the delivery behind it.

    There is no fallback model, since the shipped ones have learnt from everybody.
    """
    detectors: dict[tuple[str, ...], Detector] = {}
    streamed = []
    for recording in recordings:
        sites = recording.trace.sites
        if sites not in detectors:
            detectors[sites] = Detector(sites, [bundle], fallback=False)
        samples, body_axes = _arriving(recording, arrivals, seed), recording.trace.body_axes
        streamed.append(stream_trial(detectors[sites], Trial.of(recording), samples, body_axes=body_axes))
    return streamed


def _arriving(recording: Recording, arrivals: Arrivals, seed: int) -> Iterator[Arrival]:
    trace = scored_part(recording)
    if not arrivals:
        return arriving_at_once(trace)
    deliveries = over_radio(trace, arrivals, generator_for(recording, seed))
    return iter(
        sorted(
            (now, site, t, values)
            for site, each in deliveries.items()
            for now, t, values in zip(
                each.arrival.tolist(), each.t.tolist(), each.values.tolist(), strict=True
            )
        )
    )
