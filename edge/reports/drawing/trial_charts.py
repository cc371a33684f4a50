"""The charts of one trial: signals, gate, score and marked moments, on one time axis."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from edge.body import SITES, Floats
from edge.reports.drawing.charts import COLOURS, Level, Marker, Range, Series, line_chart, spans_where
from edge.reports.drawing.page import Html
from edge.samples import Trace

_GAP_S = 0.3


class Scored(Protocol):
    """What is drawn of an `edge.detector.Decision`."""

    @property
    def t(self) -> float: ...
    @property
    def score(self) -> float: ...
    @property
    def threshold(self) -> float: ...
    @property
    def gate_open(self) -> bool: ...


def trial_charts(
    trace: Trace,
    decisions: Sequence[Scored],
    markers: Sequence[Marker],
    x_range: Range | None = None,
    bucket_s: float = 0.0,
) -> list[Html]:
    """The acceleration magnitude of every site, then the score, with the open gate shaded.

    `bucket_s` is the width by which a long recording was thinned.
    """
    start, end = x_range = x_range or (float(trace.t[0]), float(trace.t[-1]))
    shown = [decision for decision in decisions if start <= decision.t <= end]
    t = np.array([decision.t for decision in shown])
    gate = spans_where(t, [decision.gate_open for decision in shown], "gate open")
    magnitudes = []
    for site in trace.sites:
        times, values = trace.between(start, end).site(site)
        magnitude = np.linalg.norm(values[:, :3], axis=1)
        magnitudes.append(
            _broken_at_gaps(site_name(site), times, magnitude, bucket_s, COLOURS[SITES.index(site)])
        )
    score = _broken_at_gaps("score", t, np.array([decision.score for decision in shown]), bucket_s, "purple")
    levels = [Level(threshold, "threshold") for threshold in {decision.threshold for decision in shown}]
    return [
        line_chart("Acceleration magnitude (m/s²)", magnitudes, spans=gate, markers=markers, x_range=x_range),
        line_chart(
            "Fall score",
            [score],
            spans=gate,
            markers=markers,
            levels=levels,
            x_range=x_range,
            y_range=(-0.02, 1.02),
            height=110,
        ),
    ]


def axis_charts(trace: Trace, site: str, markers: Sequence[Marker], bucket_s: float = 0.0) -> list[Html]:
    """One site's six axes."""
    t, values = trace.site(site)
    return [
        line_chart(
            title,
            [_broken_at_gaps(axis, t, y, bucket_s) for axis, y in zip("xyz", part.T, strict=True)],
            markers=markers,
            x_range=(float(trace.t[0]), float(trace.t[-1])),
        )
        for title, part in (("Acceleration (m/s²)", values[:, :3]), ("Rotation (rad/s)", values[:, 3:]))
    ]


def site_name(site: str) -> str:
    return site.replace("_", " ")


def _broken_at_gaps(label: str, t: Floats, y: Floats, bucket_s: float, colour: str | None = None) -> Series:
    gaps = np.flatnonzero(np.diff(t) > _GAP_S + 2 * bucket_s) + 1
    return Series(label, np.insert(t, gaps, np.nan), np.insert(y, gaps, np.nan), colour)
