"""The time column: seconds, smaller units, dates or clock times, and stamps that repeat."""

import math
import re
from datetime import UTC, date, datetime

import numpy as np
from numpy.typing import NDArray

from edge.body import Floats
from edge.traces.tables.cells import Cells, NumberParser, is_missing, parse_each, quoted

MIN_RATE_HZ = 18
LONGEST_STEP_S = 1.1 / MIN_RATE_HZ
SHORTEST_STEP_S = 2e-4
DAY_S = 86_400.0

_JITTER_S = 0.05
_USE_ISO = "use seconds, or a form such as 2025-03-31T14:05:09.250"
_DATE_AND_TIME = re.compile(
    r"(?:(?P<year>\d{4})[-/](?P<month>\d\d?)[-/](?P<day>\d\d?)[T _]+|(?P<other_date>[^:]{6,20}?),? +)?"
    r"(?P<hour>\d\d?):(?P<minute>[0-5]?\d):(?P<second>[0-5]?\d)"
    r"(?:[.,](?P<fraction>\d+)|:(?P<milliseconds>\d{1,3}))?"
)


class TimeParser:
    """Parses numbers as they stand, and dates or clock times into seconds."""

    def __init__(self, numbers: NumberParser) -> None:
        self._numbers = numbers
        self._other_date: str | None = None
        self._paddings: list[float] = []
        self._is_unpadded = False
        self.is_clock: bool | None = None

    @property
    def is_plain(self) -> bool:
        return not self.is_clock and self._numbers.is_plain

    def __call__(self, cells: Cells) -> NDArray[np.float64]:
        if self.is_clock is None:
            self.is_clock = ":" in cells[0] or "T" in cells[0][8:9]
        return parse_each(cells, self._parse_clock) if self.is_clock else self._numbers(cells)

    def padded(self, t: Floats) -> Floats:
        """Mends the times parsed since the last call, if `58.7` is how this file writes 58.007."""
        paddings, self._paddings = np.array(self._paddings), []
        self._is_unpadded |= _gone_back(t + paddings) < _gone_back(t) - _JITTER_S
        return t + paddings if self._is_unpadded else t

    def _parse_clock(self, cell: str) -> float:
        text = cell.strip().upper()
        parts = _DATE_AND_TIME.fullmatch(text)
        digits = (parts and parts["fraction"]) or ""
        is_short = 0 < len(digits) < 3 and digits[0] != "0"
        self._paddings.append(int(digits) / 1000 - float(f"0.{digits}") if is_short else 0.0)
        if parts and parts["other_date"]:
            # Whether 01/02 is in January does not matter for as long as the date stays the same.
            self._other_date = self._other_date or parts["other_date"]
            if parts["other_date"] != self._other_date:
                raise ValueError(f"{quoted(cell)} changes a date that is not in ISO form; {_USE_ISO}")
        try:
            if parts:
                return _seconds(parts)
            if is_missing(text):
                return math.nan
            moment = datetime.fromisoformat(text.removesuffix(" UTC"))
        except ValueError:
            raise ValueError(f"{quoted(cell)} is not a time; {_USE_ISO}") from None
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _seconds(parts: re.Match[str]) -> float:
    seconds = int(parts["hour"]) * 3600 + int(parts["minute"]) * 60 + int(parts["second"])
    if parts["year"]:
        day = date(int(parts["year"]), int(parts["month"]), int(parts["day"]))
        seconds += (day - date(1970, 1, 1)).days * 86_400
    return seconds + float(f"0.{parts['fraction'] or 0}") + int(parts["milliseconds"] or 0) / 1000


def _gone_back(t: Floats) -> float:
    return -float(np.nansum(np.diff(t).clip(max=0)))


def unwrapped(t: Floats, period: float, before: float | None = None) -> Floats:
    """Carries a clock on past midnight, or a counter past its overflow. `before` is the last such result."""
    if before is not None and t[0] < period:
        t = t + before // period * period
    wraps = np.cumsum(np.diff(t, prepend=t[0] if before is None else before) < -0.99 * period)
    return np.asarray(t + wraps * period)


def typical_step(t: Floats) -> float:
    """The time from one sample to the next, unmoved by gaps and by samples stamped in batches."""
    span = min(32, len(t) - 1)
    if span < 1:
        return 0.0
    average = float(np.median(t[span:] - t[:-span])) / span
    median = float(np.median(np.diff(t)))
    return median if average / 4 < median < average else average


def guess_unit(step: float, first: float) -> tuple[str, float] | None:
    """The one unit in which `step` is a sampling interval, or else `first` a Unix time of this century.

    A step of 1 may be a row count, so shows no unit.
    """
    units = (("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9))
    by_step = (unit for unit in units if step > 1 and 0.001 <= step * unit[1] <= LONGEST_STEP_S)
    by_date = (unit for unit in units if 1e9 < first * unit[1] < 4e9)
    return next(by_step, None) or next(by_date, None)


def spread_repeats(t: Floats) -> Floats:
    """Spaces out samples that share a stamp. Such a stamp marks a batch's arrival, so its last sample."""
    last = np.flatnonzero(np.diff(t, append=np.inf) > 0)
    if len(last) == len(t) or len(last) < 2:
        return t
    spread = np.interp(np.arange(len(t)), last, t[last])
    spread[: last[0]] -= np.arange(last[0], 0, -1) * typical_step(t)
    return spread
