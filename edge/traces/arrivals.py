"""Sample times from the times at which batches of samples arrived.

As on a live link, a sample can be delayed but never hastened, so the promptest trace the sensor's clock.
Here the samples that follow are known too.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from edge.body import Floats
from edge.traces.spool import STRETCH_ROWS, Spool, Stream

_BUNCHED_SHARE = 0.4  # pairs give a half
_WITHIN_A_BATCH_S = 0.0035  # longer steps between silences are true times, on a link that loses samples
_BLOCK_S = 1.0
_DRIFT = 0.01
_LOSS_S = 0.04  # a lasting lag under this is taken for drift
_CONTEXT_ROWS = 2048
_LEAST_STEP_S = 2e-6


def are_bunched(t: Floats) -> bool:
    close = min(_rough_period(t) / 2, _WITHIN_A_BATCH_S)
    return len(t) > 16 and bool(np.mean(np.diff(t) < close) >= _BUNCHED_SHARE)


def fitted(t: Floats) -> Floats:
    """Evenly spaced times, apart from gaps where samples were lost."""
    rows, period, since = np.arange(len(t)), _rough_period(t), t - t[0]
    if period <= 0:
        return t
    size = int(np.clip(_BLOCK_S / period, 2, max(len(t) // 4, 2)))
    for _ in range(2):
        anchors = _promptest(since - rows * period, size)
        if len(anchors) > 1:
            period = float(np.median(np.diff(since[anchors]) / np.diff(anchors))) or period
    lag = since - rows * period
    anchors = _promptest(lag, size)
    # A backlog that is later caught up on was only late.
    slack = anchors * period * _DRIFT
    least = np.minimum.accumulate((lag[anchors] + slack)[::-1])[::-1] - slack
    offsets = np.interp(rows, anchors, least)
    for at in np.flatnonzero(np.diff(least) > max(_LOSS_S, 2.5 * period)).tolist():
        between = slice(anchors[at], anchors[at + 1])
        ahead = np.minimum.accumulate(lag[between][::-1])[::-1]
        offsets[between] = np.where(ahead > least[at + 1] - _LOSS_S / 2, least[at + 1], least[at])
    # The last block may have begun before a loss, and has no anchor after it.
    tail = np.minimum.accumulate(lag[anchors[-1] :][::-1])[::-1]
    offsets[anchors[-1] :] = np.where(tail - least[-1] > 4 * _LOSS_S, tail, least[-1])
    return np.asarray(t[0] + rows * period + offsets)


def retimed(spool: Spool, mend: Callable[[Floats], Floats]) -> Iterator[Stream]:
    """Each stretch is mended with its neighbours in view."""
    newest = -np.inf
    for start in range(0, len(spool), STRETCH_ROWS):
        t, values = spool.rows(start - _CONTEXT_ROWS, start + STRETCH_ROWS + _CONTEXT_ROWS)
        own = slice(min(start, _CONTEXT_ROWS), min(start, _CONTEXT_ROWS) + STRETCH_ROWS)
        t = mend(t)[own]
        ramp = np.arange(1, len(t) + 1) * _LEAST_STEP_S
        t = np.maximum.accumulate(np.maximum(t - ramp, newest)) + ramp
        newest = t[-1]
        yield Stream(t, values[own])


def _rough_period(t: Floats) -> float:
    span = min(128, len(t) // 2)
    return float(np.median(t[span:] - t[:-span])) / span if span else 0.0


def _promptest(lag: Floats, size: int) -> NDArray[np.intp]:
    starts = range(0, max(len(lag) - size, 0) + 1, size)
    ends = [*starts[1:], len(lag)]
    return np.array([start + lag[start:end].argmin() for start, end in zip(starts, ends, strict=True)])
