"""Recorded samples to evenly spaced rows, and rows to windows."""

import numpy as np
from numpy.typing import NDArray

from edge.body import Floats
from edge.samples import Trace

MAX_GAP_S = 0.5
_POINTS_PER_ROW = 8


def even_times(trace: Trace, rate_hz: float) -> Floats:
    return float(trace.t[0]) + np.arange(int(trace.duration * rate_hz + 1e-6) + 1) / rate_hz


def resample(trace: Trace, values: Floats, rate_hz: float) -> Floats:
    """Brings one site's or foot's rows to `even_times`. Rows with no sample nearby are NaN.

    Each row is the mean over its own period, which keeps heel strikes from aliasing.
    """
    grid = even_times(trace, rate_hz)
    present = np.isfinite(values).all(axis=1)
    t, values = trace.t[present], values[present]
    if len(t) < 2:
        return np.full((len(grid), values.shape[1]), np.nan)
    points = grid[:, None] + ((np.arange(_POINTS_PER_ROW) + 0.5) / _POINTS_PER_ROW - 0.5) / rate_hz
    rows = np.column_stack([np.interp(points, t, column).mean(axis=1) for column in values.T])
    after = np.searchsorted(t, grid).clip(1, len(t) - 1)
    span = np.maximum(t[after], grid) - np.minimum(t[after - 1], grid)
    rows[span > MAX_GAP_S] = np.nan
    return rows


def longest_unbroken(trace: Trace, site: str, rate_hz: float) -> tuple[Floats, Floats]:
    """Returns the even times and rows of one site's longest stretch without a gap."""
    rows = resample(trace, trace.imu[site], rate_hz)
    start, stop = max(runs(~np.isnan(rows[:, 0])), key=lambda run: run[1] - run[0], default=(0, 0))
    return even_times(trace, rate_hz)[start:stop], rows[start:stop]


def cut_windows(
    rows: Floats, length: int, stride: int, *, to_the_end: bool = False
) -> tuple[NDArray[np.intp], Floats]:
    """Returns the first row and the values of each window that has no gap."""
    starts = np.arange(0, len(rows) - length + 1, stride)
    if to_the_end and len(starts):
        starts = np.union1d(starts, [len(rows) - length])
    windows = rows[starts[:, None] + np.arange(length)].astype(np.float32)
    whole = ~np.isnan(windows).any(axis=(1, 2))
    return starts[whole], windows[whole]


def runs(flags: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """Returns the start and stop of each stretch of true values."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def smooth(values: Floats, sigma_rows: float) -> Floats:
    """A Gaussian mean along the first axis, with no delay."""
    reach = int(3 * sigma_rows) + 1
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma_rows) ** 2)
    kernel /= kernel.sum()
    return np.apply_along_axis(lambda x: np.convolve(np.pad(x, reach, "edge"), kernel, "valid"), 0, values)
