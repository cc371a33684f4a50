"""Where a table's times come from: a time column, a sensor's ticks, a counter, or only a rate."""

import re
from collections.abc import Mapping
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge.body import Floats
from edge.traces import clock, headings
from edge.traces.headings import Meaning
from edge.traces.tables.cells import is_missing, parse_number, quoted
from edge.traces.tables.table import Table
from edge.traces.units import SECONDS, TIME, Unit, find_unit, usual_units

_CLOCK_NOTE = re.compile(r"utc|gmt|iso|iso8601|local|unix|epoch|txt|[-+]\d{4}|.*:.*")
_RATE_TITLE = re.compile(
    r"(?:update|sampl(?:e|ing)|output)[ _]?(?:rate|freq\w*)\W*(\d+(?:\.\d+)?)\s*hz", re.I
)
_DOT_TICK, _MT_TICK = Unit(TIME, "ticks of 1 us", 1e-6), Unit(TIME, "ticks of 0.1 ms", 1e-4)
_TICK_WRAP, _COUNTER_WRAP = 2.0**32, 2.0**16
_FEWEST_DOT_TICKS = 1100
"""Between samples: 900 Hz for a DOT, and 9 Hz for MT Manager."""
_ROWS_SEEN = 12


class Timebase(NamedTuple):
    position: int | None
    """None counts each sensor's rows."""
    unit: Unit | None
    wrap: float | None = None
    """Where the column starts again from zero."""


def find_timebase(
    table: Table, meanings: Mapping[int, Meaning], unit: Unit | None, rate: float | None
) -> Timebase:
    """A given `rate` overrides the time column; one in the titles stands in where there is none."""
    times = sorted(
        (meaning.rank >= 0 and not _is_of_time(meaning.unit), meaning.rank, at)
        for at, meaning in meanings.items()
        if meaning.kind == TIME
    )
    filled = [at for *_, at in times if not is_missing("".join(table.peek()[at : at + 1]))]
    if rate is None and filled:
        at = filled[0]
        if unit is None and meanings[at].name == headings.TICKS:
            return Timebase(at, _DOT_TICK if is_movella_dot(table, meanings) else _MT_TICK, _TICK_WRAP)
        return Timebase(at, unit or _declared(table, at, meanings[at].unit))
    counters = (at for at, meaning in meanings.items() if meaning.kind == headings.COUNTER)
    counter = next((at for at in counters if _usual_step(table, at) == 1), None)
    if rate is None and (titled := _RATE_TITLE.search(" ".join(table.titles))):
        rate = float(titled[1])
    if rate:
        return Timebase(counter, Unit(TIME, f"counts at {rate:g} Hz", 1 / rate), _COUNTER_WRAP)
    fix = "or give the rate with edge-ctl import --rate HZ"
    if not times:
        raise table.error(f"has no time column; name it t, in seconds, {fix}", table.header_line)
    if table.peek():
        raise table.error(f"has no usable time; fill it in, {fix}", table.peek_rows(1)[0][0], times[0][-1])
    return Timebase(times[0][-1], SECONDS)


def is_movella_dot(table: Table, meanings: Mapping[int, Meaning]) -> bool:
    """A DOT writes deg/s and MT Manager rad/s, under the same headings. Their titles and ticks differ."""
    ticks = [at for at, meaning in meanings.items() if meaning.name == headings.TICKS]
    if not ticks or any(title.lstrip('" ').startswith("//") for title in table.titles):
        return False
    is_tagged = any("devicetag" in title.lower() for title in table.titles)
    return is_tagged or _usual_step(table, ticks[0]) > _FEWEST_DOT_TICKS


def _usual_step(table: Table, position: int) -> float:
    try:
        values = [parse_number(cells[position]) for _, cells in table.peek_rows(_ROWS_SEEN)]
    except (ValueError, IndexError):
        return 0.0
    return median([b - a for a, b in pairwise(values) if b > a] or [0.0])


def _is_of_time(written: str) -> bool:
    unit = find_unit(written)
    return unit.quantity == TIME if unit else not written or bool(_CLOCK_NOTE.fullmatch(written))


def _declared(table: Table, position: int, written: str) -> Unit | None:
    if not _is_of_time(written):
        cause = f"unknown unit {quoted(written)}; use {usual_units(TIME)}"
        raise table.error(cause, table.header_line, position)
    return find_unit(written)


class Seconds:
    """Turns a time column into seconds, a stretch of rows at a time."""

    def __init__(self, table: Table, base: Timebase, parser: clock.TimeParser) -> None:
        self._table, self._base, self._parser = table, base, parser
        self.unit = base.unit
        """None for as long as nothing shows what the numbers count."""
        self._is_first = True
        self._last: float | None = None

    @property
    def wrap_s(self) -> float | None:
        wrap = self._wrap()
        return wrap and wrap * (self.unit or SECONDS).scale

    def convert(self, t: Floats, used: NDArray[np.intp], busiest: Floats) -> Floats:
        """Only the rows `used` need hold a time. `busiest` are the times of the sensor with most samples."""
        if self._parser.is_clock:
            t, self.unit = self._parser.padded(t), Unit(TIME, "clock time", 1.0)
        if wrap := self._wrap():
            t = t.copy()
            t[used] = clock.unwrapped(t[used], wrap, self._last)
            self._last = float(t[used[-1]])
        if self.unit is None and self._is_first:
            self._guess_unit(busiest)
        self._is_first = False
        return np.asarray(t * (self.unit or SECONDS).scale)

    def _wrap(self) -> float | None:
        return clock.DAY_S if self._parser.is_clock else self._base.wrap

    def _guess_unit(self, t: Floats) -> None:
        step = clock.typical_step(t)
        if guess := clock.guess_unit(step, float(t[0])):
            self.unit = Unit(TIME, *guess)
            cause = f"steps by {step:g}, so is read as {guess[0]}"
            self._table.warn(cause, self._table.header_line, self._base.position)
