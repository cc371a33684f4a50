"""Keeps what a chart can show of a long recording: its peaks everywhere, and everything near one moment."""

from collections import deque
from collections.abc import Iterable
from math import inf
from typing import NamedTuple

import numpy as np

from edge.body import Floats
from edge.detector import Decision
from edge.samples import Trace
from edge.traces.clock import typical_step
from edge.traces.spool import LongTrace

CLOSE_UP_S = (2.0, 1.0)
"""Before and after the moment."""
_KEPT_WHOLE_S = 300
_BUCKETS = 3000


class Sampling(NamedTuple):
    samples: int
    step: float
    longest_gap: float


def bucket_width(duration: float) -> float:
    """0 where nothing need be left out."""
    return duration / _BUCKETS if duration > _KEPT_WHOLE_S else 0.0


def sampling(trace: LongTrace, site: str) -> Sampling:
    spool, newest, gap = trace.spools[site], np.inf, 0.0
    for t, _ in spool.stretches():
        newest, gap = t[-1], max(gap, np.diff(t, prepend=newest).max())
    return Sampling(len(spool), typical_step(spool.sample().t), gap)


def overview(trace: LongTrace) -> Trace:
    """In each bucket, the samples of least and most acceleration, and of fastest rotation."""
    if not (width := bucket_width(trace.duration)):
        return trace.whole()
    return merged(_extremes(piece, width) for piece in trace.pieces())


def merged(traces: Iterable[Trace]) -> Trace:
    parts: dict[str, list[tuple[Floats, Floats]]] = {}
    for trace in traces:
        for site in trace.sites:
            parts.setdefault(site, []).append(trace.site(site))
    streams = {site: zip(*own, strict=True) for site, own in parts.items()}
    return Trace.from_streams(
        {site: (np.concatenate(t), np.concatenate(v)) for site, (t, v) in streams.items()}
    )


def _extremes(piece: Trace, width: float) -> Trace:
    streams = {}
    for site in piece.sites:
        t, values = piece.site(site)
        force, turn = np.linalg.norm(values[:, :3], axis=1), np.linalg.norm(values[:, 3:], axis=1)
        buckets = t // width
        starts = np.flatnonzero(np.diff(buckets, prepend=-1))
        rows = np.unique([np.lexsort((key, buckets))[starts] for key in (force, -force, -turn)])
        streams[site] = t[rows], values[rows]
    return Trace.from_streams(streams)


class Decisions:
    """The top score of each bucket, and every decision around `moment`, which may be set as it passes."""

    def __init__(self, duration: float, moment: float | None) -> None:
        self.moment = moment
        self._width = bucket_width(duration)
        self._tops: dict[float, Decision] = {}
        self._near: deque[Decision] = deque()

    def add(self, decision: Decision) -> None:
        before, after = CLOSE_UP_S
        if not self._width:
            self._near.append(decision)
            return
        top = self._tops.setdefault(bucket := decision.t // self._width, decision)
        if (decision.score, decision.gate_open) > (top.score, top.gate_open):
            self._tops[bucket] = decision
        if decision.t <= (inf if self.moment is None else self.moment + after):
            self._near.append(decision)
            while self._near[0].t < decision.t - 2 * (before + after):
                self._near.popleft()

    def kept(self) -> list[Decision]:
        return sorted(dict.fromkeys([*self._tops.values(), *self._near]), key=lambda decision: decision.t)
