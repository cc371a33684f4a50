"""From a file to checked streams of samples in SI units, one for each sensor."""

from dataclasses import dataclass, field

import numpy as np

from edge.body import AXES
from edge.files import MB, FileError, StrPath, open_binary
from edge.tables.opening import read_table
from edge.tables.table import Table
from edge.traces import clock, frame_log
from edge.traces.layout import Hints, Layout, find_layout
from edge.traces.plausibility import doubt_units, evident_units, gyro_ignores_tilt
from edge.traces.rows import Rows, Sensor
from edge.traces.spool import Spool, Stream
from edge.traces.units import ACCELERATION, DEGREE, ROTATION, SECONDS, SI

MAX_TRACE_BYTES = 1000 * MB
"""For a trace that is held in memory."""
MAX_STREAMED_BYTES = 20_000 * MB
_SLOWEST_SETTING_HZ = 1.5
_RAISE_THE_RATE = "raise the sensor's output rate, to 100 Hz if it can, and record again"


@dataclass(frozen=True)
class Contents:
    """Streams on the file's own clock, in seconds."""

    streams: dict[str, Spool]
    """By site and foot; in an app's export by device name, which may be empty."""
    is_export: bool
    origins: dict[str, list[str]]
    """For each stream, the columns and units that it came from, in words."""
    titles: list[str] = field(default_factory=list)
    holds: tuple[str, ...] = (ACCELERATION, ROTATION)
    wrap_s: float | None = None
    """After how long the file's clock starts again."""


def read_streams(path: StrPath, hints: Hints | None = None, limit: int = MAX_STREAMED_BYTES) -> Contents:
    hints = hints or Hints()
    with open_binary(path, limit) as file:
        if frame_log.is_frame_log(file.peek(frame_log.HEAD_BYTES)):
            spool, origin = frame_log.read_frames(path, file, hints.rate)
            if (step := clock.typical_step(spool.sample().t)) > clock.LONGEST_STEP_S:
                raise FileError(path, f"{_slow('', step)}; {_RAISE_THE_RATE}")
            return Contents({"": spool}, True, {"": [origin]}, wrap_s=clock.DAY_S)
        table = read_table(path, file, hints.header, limit)
        layout = find_layout(table, hints)
        rows = Rows(table, layout)
        sensors = rows.read()
    imus = {name: each for name, each in sensors.items() if layout.is_export or each.spool.width == len(AXES)}
    whole = [sensor for sensor in imus.values() if sensor.spool.width == len(AXES)]
    _check_cells(table, whole)
    for sensor in whole:
        _check_units(table, sensor, layout.is_export)
    _check_rates(table, layout, imus, unit_is_known=rows.seconds.unit is not None)
    time = "the row count" if layout.time.position is None else table.header[layout.time.position]
    time = f"time from {time}, as {(rows.seconds.unit or SECONDS).name}"
    origins = {name: [time, *_origins(table, layout, sensor)] for name, sensor in imus.items()}
    streams = {name: sensor.spool for name, sensor in sensors.items()}
    return Contents(streams, layout.is_export, origins, table.titles, layout.holds, rows.seconds.wrap_s)


def _origins(table: Table, layout: Layout, sensor: Sensor) -> list[str]:
    origins = []
    for at, quantity in enumerate(layout.holds):
        trio = sensor.columns[3 * at : 3 * at + 3]
        unit = trio[0].unit or SI.get(quantity, SI[ACCELERATION])
        names = ", ".join(table.header[column.position] for column in trio)
        origins.append(
            f"{quantity} from {names}, in {unit.name}{'' if trio[0].unit else ' (none is declared)'}"
        )
    return origins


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


def _check_units(table: Table, sensor: Sensor, is_export: bool) -> None:
    columns, sample = list(sensor.columns), sensor.spool.sample()
    if is_export and (evident := evident_units(*sample, columns[0].unit is None, columns[3].unit is None)):
        scales = np.ones(len(AXES))
        for unit in evident:
            first = 3 * (unit.quantity == ROTATION)
            scales[first : first + 3] = unit.scale
            columns[first : first + 3] = [each._replace(unit=unit) for each in columns[first : first + 3]]
            cause = f"declares no unit; going by gravity, it is read as {unit.name}"
            table.warn(cause, table.header_line, columns[first].position)
        scaled = (Stream(t, values * scales) for t, values in sensor.spool.stretches())
        sensor.columns, sensor.spool = columns, Spool(len(AXES), scaled)
        sample = Stream(sample.t, sample.values * scales)
    in_degrees = columns[3].unit is not None and columns[3].unit.scale == DEGREE
    if doubt := doubt_units(*sample, declared_degrees=in_degrees):
        cause, position = f"{doubt.finding}; {doubt.fix}", columns[doubt.axis].position
        cause += ", or give edge-ctl import --units" if is_export else ""
        if doubt.certain:
            raise table.error(cause, sensor.first_line, position)
        table.warn(cause, sensor.first_line, position)


def _check_rates(table: Table, layout: Layout, sensors: dict[str, Sensor], unit_is_known: bool) -> None:
    """One slow sensor among sound ones is a failing link, which is worth replaying."""
    position, line = layout.time.position, min(sensor.first_line for sensor in sensors.values())
    steps = {name: clock.typical_step(sensor.spool.sample().t) for name, sensor in sensors.items()}
    slow = {name: step for name, step in steps.items() if step > clock.LONGEST_STEP_S}
    for name, step in slow.items():
        if len(slow) == len(steps):
            is_real = unit_is_known or 1 / step > _SLOWEST_SETTING_HZ
            fix = _RAISE_THE_RATE if is_real else "if time is not in seconds, name its unit, as in t (ms)"
            raise table.error(f"{_slow(name, step)}; {fix}", line, position)
        table.warn(_slow(name, step), table.header_line, position)
    if 0 < max(steps.values()) < clock.SHORTEST_STEP_S:
        cause = f"the rate is over {1 / clock.SHORTEST_STEP_S:.0f} Hz; check the unit of time"
        raise table.error(cause, line, position)


def _slow(name: str, step: float) -> str:
    return f"{name or 'the sensor'} has a rate of {1 / step:.3g} Hz, below {clock.MIN_RATE_HZ} Hz"
