"""From a file to checked streams of samples in SI units, one for each sensor."""

import io
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

from edge.body import AXES
from edge.files import MB, FileError, StrPath, open_binary
from edge.traces import clock, frame_log, movesense_log
from edge.traces.columns import FEET
from edge.traces.hints import Hints
from edge.traces.layout import WHOLE, Layout, OneQuantityError, find_layout
from edge.traces.plausibility import gyro_ignores_tilt
from edge.traces.rows import Rows, Sensor
from edge.traces.samples import Origin, Samples, in_true_units, joined
from edge.traces.tables.opening import read_table, sheet_tables
from edge.traces.tables.table import Table
from edge.traces.units import ACCELERATION, DEGREES, ROTATION, SECONDS, SI

MAX_TRACE_BYTES = 1000 * MB
"""For a trace that is held in memory."""
MAX_STREAMED_BYTES = 20_000 * MB
_SLOWEST_SETTING_HZ = 1.5
_RAISE_THE_RATE = "raise the sensor's output rate, to 100 Hz if it can, and record again"


@dataclass(frozen=True)
class Contents:
    """Streams on the file's own clock, in seconds."""

    streams: dict[str, Samples]
    """By site and foot; in an app's export by device name, which may be empty."""
    is_export: bool = True
    titles: list[str] = field(default_factory=list)
    body_axes: bool = True


def read_streams(path: StrPath, hints: Hints | None = None, limit: int = MAX_STREAMED_BYTES) -> Contents:
    hints = hints or Hints()
    with open_binary(path, limit) as file:
        head = file.peek(frame_log.HEAD_BYTES)
        if frame_log.is_frame_log(head) or movesense_log.is_json(head):
            samples = _sensors_own_log(path, file, hints)
            if (step := clock.typical_step(samples.spool.sample().t)) > clock.LONGEST_STEP_S:
                raise FileError(path, f"{_slow('', step)}; {_RAISE_THE_RATE}")
            return Contents({"": samples})
        table = read_table(path, file, hints.header, limit)
        try:
            return _contents(table, find_layout(table, hints), hints)
        except OneQuantityError:
            if not table.is_sheet or not (parts := _sheet_for_each_quantity(path, file, hints, limit)):
                raise
    return Contents({"": in_true_units(joined(parts), True, may_lack_gravity=True)})


def _sensors_own_log(path: StrPath, file: io.BufferedReader, hints: Hints) -> Samples:
    if not movesense_log.is_json(file.peek()):
        return Samples(*frame_log.read_frames(path, file, hints.rate), wrap_s=clock.DAY_S)
    units, error = {**SI, ROTATION: DEGREES}, partial(FileError, path)
    return joined(
        [
            Samples(
                spool, "time from Timestamp, as ms", {name: Origin("Movesense packets", units[name], error)}
            )
            for name, spool in movesense_log.read_packets(path, file).items()
        ]
    )


def _sheet_for_each_quantity(
    path: StrPath, file: io.BufferedReader, hints: Hints, limit: int
) -> list[Samples]:
    """Empty unless the sheets add up to a whole sensor."""
    hints, parts = replace(hints, part=ACCELERATION), []
    for _, table in sheet_tables(path, file, hints.header, limit):
        layout = None
        with suppress(FileError):  # a sheet of notes, or of another quantity
            layout = find_layout(table, hints)
        if layout:
            parts += [each for each in _contents(table, layout, hints).streams.values() if not each.is_whole]
    return parts if {*WHOLE} <= {quantity for part in parts for quantity in part.origins} else []


def _contents(table: Table, layout: Layout, hints: Hints) -> Contents:
    rows = Rows(table, layout, hints)
    sensors = rows.read()
    feet = [each for each in sensors if each.group.name in FEET and not layout.is_export]
    imus = [each for each in sensors if each not in feet]
    if layout.is_export and (wanted := hints.wanted(each.group.name for each in imus)):
        imus = [each for each in imus if each.group.name in wanted]
    _check_cells(table, [each for each in imus if each.spool.width == len(AXES)])
    streams = {}
    for name in dict.fromkeys(each.group.name for each in imus):
        parts = [_samples(table, each) for each in imus if each.group.name == name]
        samples = parts[0] if len(parts) == 1 and (parts[0].is_whole or hints.part) else joined(parts)
        streams[name] = in_true_units(samples, layout.is_export) if samples.is_whole else samples
    _check_rates(table, imus)
    streams |= {each.group.name: Samples(each.spool, "") for each in feet}
    return Contents(streams, layout.is_export, table.titles, rows.body_axes)


def _samples(table: Table, sensor: Sensor) -> Samples:
    _, columns, timebase, holds = sensor.group
    origins = {}
    for at, quantity in enumerate(holds):
        trio = columns[3 * at : 3 * at + 3]
        error = partial(table.error, line=sensor.first_line, column=trio[0].position)
        origins[quantity] = Origin(
            ", ".join(table.header[each.position] for each in trio), trio[0].unit, error
        )
    position = timebase.position
    time = "the row count" if position is None else table.header[position] or f"column {position + 1}"
    time = f"time from {time}, as {(sensor.seconds.unit or SECONDS).name}"
    return Samples(sensor.spool, time, origins, sensor.seconds.wrap_s)


def _check_cells(table: Table, sensors: list[Sensor]) -> None:
    """A row may lack its last cells, or some before them, which would shift the rest."""
    if table.short_row is None:
        return
    line, cells = table.short_row
    cause = f"has {cells} cells but the header has {len(table.header)}"
    if any(gyro_ignores_tilt(*sensor.spool.sample()) for sensor in sensors):
        cause += ", and the gyro's columns do not turn as the sensor tilts"
        raise table.error(f"{cause}; take the missing columns' names out of the header", line)
    table.warn(f"{cause}; the last columns are taken to be the missing ones", line)


def _check_rates(table: Table, sensors: Sequence[Sensor]) -> None:
    """One slow sensor among sound ones is a failing link, which is worth replaying."""
    position, line = sensors[0].group.time.position, min(sensor.first_line for sensor in sensors)
    steps = [(sensor, clock.typical_step(sensor.spool.sample().t)) for sensor in sensors]
    slow = [(sensor, step) for sensor, step in steps if step > clock.LONGEST_STEP_S]
    for sensor, step in slow:
        if len(slow) == len(steps):
            is_real = sensor.seconds.unit is not None or 1 / step > _SLOWEST_SETTING_HZ
            fix = _RAISE_THE_RATE if is_real else "if time is not in seconds, name its unit, as in t (ms)"
            raise table.error(f"{_slow(sensor.group.name, step)}; {fix}", line, position)
        table.warn(_slow(sensor.group.name, step), table.header_line, position)
    if 0 < max(step for _, step in steps) < clock.SHORTEST_STEP_S:
        cause = f"the rate is over {1 / clock.SHORTEST_STEP_S:.0f} Hz; check the unit of time"
        raise table.error(cause, line, position)


def _slow(name: str, step: float) -> str:
    return f"{name or 'the sensor'} has a rate of {1 / step:.3g} Hz, below {clock.MIN_RATE_HZ} Hz"
