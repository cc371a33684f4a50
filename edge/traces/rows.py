"""A table's rows as each sensor's samples in SI units, read a stretch at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edge.body import SITES, Floats
from edge.progress import Progress
from edge.tables.cells import Categories, NumberParser, Parser
from edge.tables.table import Table
from edge.traces import arrivals, clock
from edge.traces.columns import FEET, VERSION
from edge.traces.layout import Column, Layout
from edge.traces.spool import STRETCH_ROWS, Spool, Stream
from edge.traces.timebase import Seconds

MAX_DEVICES = 32
_LARGEST_VALUE = 1e6
_LONGEST_SPAN_S = 31 * clock.DAY_S
_COARSEST_STAMP_S = 0.25

_Indices = NDArray[np.intp]


@dataclass
class Sensor:
    columns: list[Column]
    first_line: int
    spool: Spool
    repeats: int = 0
    """Rows with the time of the row before. The next two tell of them."""
    first_repeat: int = 0
    repeats_are_copies: bool = True
    longest_step: tuple[float, int] = (0.0, 0)
    """Its length and its line."""


class Rows:
    def __init__(self, table: Table, layout: Layout) -> None:
        self._table, self._layout = table, layout
        self._devices = Categories()
        numbers = NumberParser()
        times = clock.TimeParser(numbers)
        self.seconds = Seconds(table, layout.time, times)
        # Sensor columns go first: they settle the decimal mark before a time like "1,250" is met.
        self._parsers: dict[int, Parser] = {} if layout.version is None else {layout.version: numbers}
        self._parsers |= {column.position: numbers for group in layout.groups.values() for column in group}
        if layout.time.position is not None:
            self._parsers[layout.time.position] = times
        if layout.device is not None:
            self._parsers[layout.device] = self._devices
        self._order = {position: at for at, position in enumerate(self._parsers)}
        self._sensors: dict[str, Sensor] = {}
        self._lines: NDArray[np.int64] = np.zeros(0, np.int64)
        self._cells: Floats = np.zeros((0, 0))

    def read(self) -> dict[str, Sensor]:
        """By site and foot; in an export, by what names the sensor, which may be nothing."""
        first_line = 0
        with Progress(f"reading {self._table.path}") as progress:
            for stretch in self._stretches():
                self._lines, self._cells = stretch
                first_line = first_line or int(self._lines[0])
                self._take_stretch()
                progress.show(self._table.share_read())
        if all(name in FEET and not self._layout.is_export for name in self._sensors):
            raise self._table.error("has no samples", first_line)
        for site, columns in self._layout.groups.items():
            if site in SITES and site not in self._sensors and not self._layout.is_export:
                self._table.warn(f"{site} has no samples", self._table.header_line, columns[0].position)
        for sensor in self._sensors.values():
            self._mend_times(sensor)
        return self._sensors

    def _stretches(self) -> Iterator[tuple[NDArray[np.int64], Floats]]:
        lines, cells = [], []
        for numbers, values in self._table.blocks(self._parsers):
            lines.append(numbers)
            cells.append(values)
            if sum(map(len, lines)) >= STRETCH_ROWS:
                yield np.concatenate(lines), np.concatenate(cells)
                lines, cells = [], []
        if sum(map(len, lines)):
            yield np.concatenate(lines), np.concatenate(cells)

    def _take_stretch(self) -> None:
        self._check_version()
        sources = dict(self._sources())
        t = self._seconds([rows for name, (rows, _) in sources.items() if name not in FEET])
        for name, (rows, columns) in sources.items():
            if name not in self._sensors:
                self._sensors[name] = Sensor(columns, int(self._lines[rows[0]]), Spool(len(columns)))
            sensor = self._sensors[name]
            if t is None:
                assert self.seconds.unit is not None
                times = (len(sensor.spool) + np.arange(len(rows))) * self.seconds.unit.scale
            else:
                times = t[rows]
            self._add(sensor, rows, times, self._in_si(rows, columns))

    def _column(self, position: int) -> Floats:
        return self._cells[:, self._order[position]]

    def _error(self, cause: str, row: int, position: int | None) -> Exception:
        return self._table.error(cause, int(self._lines[row]), position)

    def _check_version(self) -> None:
        if (position := self._layout.version) is not None:
            newer = np.flatnonzero(self._column(position) > VERSION)
            if newer.size:
                cause = f"is a newer trace format than this softfall reads ({VERSION}); update softfall"
                raise self._error(cause, newer[0], position)

    def _sources(self) -> Iterator[tuple[str, tuple[_Indices, list[Column]]]]:
        """For each sensor, the rows in which it has a sample, and its columns."""
        for name, columns in self._layout.groups.items():
            blank = np.column_stack([np.isnan(self._column(column.position)) for column in columns])
            present = np.asarray(~blank.all(axis=1))
            if (holes := np.argwhere(blank & present[:, None])).size:
                cause = "has no number, though the rest of that sensor's sample is there"
                raise self._error(cause, holes[0, 0], columns[holes[0, 1]].position)
            if self._layout.is_export and not self._sensors and len(columns) > 3:
                # A Movella DOT recording opens with a row of zeros, which would look like free fall.
                present[0] &= any(self._column(column.position)[0] for column in columns)
            for device, own in self._by_device():
                if (rows := np.flatnonzero(present & own)).size:
                    yield f"{device} {name}".strip(), (rows, columns)

    def _by_device(self) -> list[tuple[str, NDArray[np.bool_] | bool]]:
        if (position := self._layout.device) is None:
            return [("", True)]
        if len(self._devices.names) > MAX_DEVICES:
            raise self._error(f"names more than {MAX_DEVICES} devices", 0, position)
        return [(name, self._column(position) == code) for code, name in enumerate(self._devices.names)]

    def _seconds(self, rows_by_sensor: list[_Indices]) -> Floats | None:
        if (position := self._layout.time.position) is None:
            return None
        t: Floats = self._column(position)
        if (unusable := np.flatnonzero(~(np.abs(t) < 1e20))).size:
            raise self._error("has no usable time", unusable[0], position)
        return self.seconds.convert(t, t[max(rows_by_sensor, key=len)] if rows_by_sensor else t)

    def _in_si(self, rows: _Indices, columns: list[Column]) -> Floats:
        values = np.empty((len(rows), len(columns)))
        for axis, (position, unit) in enumerate(columns):
            cells, scale = self._column(position)[rows], unit.scale if unit else 1.0
            if (huge := np.flatnonzero(np.abs(cells) > _LARGEST_VALUE / scale)).size:
                raise self._error(f"{cells[huge[0]]:g} is beyond any sensor's range", rows[huge[0]], position)
            values[:, axis] = cells * scale
        return values

    def _add(self, sensor: Sensor, rows: _Indices, t: Floats, values: Floats) -> None:
        position, spool = self._layout.time.position, sensor.spool
        before = spool.rows(len(spool) - 1, len(spool))
        steps = np.diff(t, prepend=before.t if len(spool) else np.nan)
        if (back := np.flatnonzero(steps < 0)).size:
            cause = f"time goes back by {-steps[back[0]]:.6g} s; keep one recording a file, oldest row first"
            raise self._error(cause, rows[back[0]], position)
        longest = int(np.nan_to_num(steps).argmax())
        if steps[longest] > sensor.longest_step[0]:
            sensor.longest_step = float(steps[longest]), int(self._lines[rows[longest]])
        if (repeats := np.flatnonzero(steps == 0)).size:
            earlier = np.concatenate([before.values if len(spool) else values[:1], values])
            sensor.repeats += len(repeats)
            sensor.first_repeat = sensor.first_repeat or int(self._lines[rows[repeats[0]]])
            sensor.repeats_are_copies &= np.array_equal(values[repeats], earlier[repeats])
        spool.add(t, values)
        if t[-1] - spool[0] > _LONGEST_SPAN_S:
            step, line = sensor.longest_step
            cause = f"time jumps by {step:.6g} s; a trace spans 31 days at most"
            raise self._table.error(cause, line, position)

    def _mend_times(self, sensor: Sensor) -> None:
        position, spool = self._layout.time.position, sensor.spool
        if sensor.repeats and sensor.repeats_are_copies and sensor.repeats < len(spool) * 0.6:
            spool = sensor.spool = Spool(spool.width, _without_copies(spool))
            sensor.repeats = 0
        t = spool.rows(0, STRETCH_ROWS).t
        steps = np.diff(t)
        if sensor.repeats and (not steps.any() or np.median(steps[steps > 0]) > _COARSEST_STAMP_S):
            cause = "time repeats; save it with at least three decimals, or give edge-ctl import --rate HZ"
            raise self._table.error(cause, sensor.first_repeat, position)
        # What softfall wrote has the times that it was given.
        if (sensor.repeats or self._layout.version is None) and arrivals.are_bunched(t):
            sensor.spool = Spool(spool.width, arrivals.retimed(spool, arrivals.fitted))
            cause = "marks the arrival of batches, so the samples were spaced evenly on a fitted clock"
            self._table.warn(cause, sensor.first_repeat or sensor.first_line, position)
        elif sensor.repeats:
            sensor.spool = Spool(spool.width, arrivals.retimed(spool, clock.spread_repeats))
            cause = f"time repeats in {sensor.repeats} rows, which were spaced evenly"
            self._table.warn(cause, sensor.first_repeat, position)


def _without_copies(spool: Spool) -> Iterator[Stream]:
    newest = -np.inf
    for t, values in spool.stretches():
        is_new, newest = np.diff(t, prepend=newest) > 0, t[-1]
        yield Stream(t[is_new], values[is_new])
