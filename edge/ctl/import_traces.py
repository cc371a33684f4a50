"""Turn recordings from any IMU's app or SD card into one trace in the body frame.

    edge-ctl import left_ankle=left.csv right_ankle=right.csv --out walk.csv
    edge-ctl import belt=Accelerometer.csv belt=Gyroscope.csv --out walk.csv
    edge-ctl import belt=log.txt --columns t=1,ax=2,ay=3,az=4,gx=5,gy=6,gz=7 --units ms,g,deg/s -o walk.csv

Columns are recognised by their names and units, and the command says what it understood.
An export has the sensor's own axes. They are found from the recording if it has a stand followed by a
walk; otherwise name them with --axes, or give a --calibration made with the same strapping.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

from edge.body import SITES
from edge.calibration import Calibration, SensorCalibration, load_calibration
from edge.calibration.estimate import calibrate
from edge.errors import SoftfallError
from edge.files import FileError
from edge.progress import Progress
from edge.tables.cells import quoted
from edge.traces import Trace, clock
from edge.traces.axes import rotation_from_axes
from edge.traces.layout import MAPPED, Hints
from edge.traces.pairing import paired
from edge.traces.spool import STRETCH_ROWS, LongTrace, Spool
from edge.traces.streams import Contents, read_streams
from edge.traces.units import parse_units
from edge.traces.writer import write_pieces


class _Source(NamedTuple):
    spool: Spool
    wrap_s: float | None


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "exports",
        nargs="+",
        type=_for_site,
        metavar="SITE=FILE",
        help=f"SITE is {', '.join(SITES)}; repeat it where accelerometer and gyro have a file each",
    )
    add("-o", "--out", type=Path, required=True, metavar="FILE", help="the trace to write")
    add(
        "--device",
        action="append",
        default=[],
        type=_for_site,
        metavar="SITE=NAME",
        help="in a file with several sensors, a part of this site's device or column names",
    )
    add(
        "--axes",
        action="append",
        default=[],
        type=_for_site,
        metavar="SITE=AXES",
        help="the sensor axes that point forward, left and up when standing, as in left_ankle=Y,-Z,-X",
    )
    add("--calibration", type=Path, metavar="FILE", help="made by 'edge-ctl calibrate'")
    add("--start-together", action="store_true", help="the files' clocks differ: line up their first samples")
    add(
        "--columns",
        type=_columns,
        default={},
        metavar="KEY=COLUMN,...",
        help=f"for any of {', '.join(MAPPED)}: a heading, or a column's number from 1",
    )
    add("--units", metavar="UNIT,...", help="as in ms,g,deg/s; for raw counts, as in 0.488mg,0.07deg/s")
    add("--rate", type=_rate, metavar="HZ", help="samples a second, for files with no usable time")


def run(args: argparse.Namespace) -> int:
    files: dict[str, list[str]] = {}
    for site, path in args.exports:
        files.setdefault(site, []).append(path)
        if args.out.resolve() == Path(path).resolve():
            raise FileError(args.out, "is one of the exports; choose another --out")
    devices, axes = dict(args.device), dict(args.axes)
    if unused := (devices.keys() | axes.keys()) - files.keys():
        raise SoftfallError(f"{min(unused)} has an option but no file")
    hints = Hints(args.columns, parse_units(args.units) if args.units else {}, args.rate)
    read = cache(lambda path, is_part: read_streams(path, replace(hints, is_part=is_part)))
    sources = {
        site: _source(site, {path: read(path, len(paths) > 1) for path in paths}, devices.get(site, ""))
        for site, paths in files.items()
    }
    spools = {site: source.spool for site, source in sources.items()}
    trace = LongTrace(spools, _origins(sources, args.start_together))
    stored = load_calibration(args.calibration) if args.calibration else None
    frames = Calibration({site: _mounting(site, spools[site], axes.get(site), stored) for site in spools})
    write_pieces(args.out, trace.sites, _turned(trace, frames, f"writing {args.out}"))
    print(f"wrote {args.out}: {', '.join(trace.sites)}, {trace.duration:.1f} s")
    return 0


def _for_site(text: str) -> tuple[str, str]:
    site, _, value = text.partition("=")
    if site not in SITES or not value:
        raise argparse.ArgumentTypeError(f"expected SITE=..., where SITE is {' or '.join(SITES)}")
    return site, value


def _columns(text: str) -> dict[str, str]:
    pairs = [[part.strip() for part in item.partition("=")[::2]] for item in text.split(",")]
    columns = {key.lower(): column for key, column in pairs}
    if not columns.keys() <= set(MAPPED) or len(set(columns.values()) - {""}) < len(pairs):
        raise argparse.ArgumentTypeError(f"expected KEY=COLUMN, each once, where KEY is {', '.join(MAPPED)}")
    if any(sum(key[0] == letter for key in columns) % 3 for letter in "ag"):
        raise argparse.ArgumentTypeError("name all three axes of a quantity, or none")
    return columns


def _rate(text: str) -> float:
    if not 0 < (rate := float(text)) <= 1 / clock.SHORTEST_STEP_S:
        raise argparse.ArgumentTypeError(f"expected {clock.MIN_RATE_HZ} to {1 / clock.SHORTEST_STEP_S:.0f}")
    return rate


def _source(site: str, files: dict[str, Contents], device: str) -> _Source:
    parts: dict[str, Spool] = {}
    for path, contents in files.items():
        name = _chosen(path, contents, site, device)
        spool = contents.streams[name]
        if contents.holds[0] in parts or (len(files) > 1 and len(contents.holds) > 1):
            raise SoftfallError(f"{site} is given more than one file with {contents.holds[0]}")
        parts[contents.holds[0]] = spool
        rate = 1 / (clock.typical_step(spool.sample().t) or float("inf"))
        which = f", sensor {quoted(name)}" if name and contents.is_export else ""
        print(f"{site}: {path}{which}: {len(spool)} samples at {rate:.4g} Hz, {spool[-1] - spool[0]:.2f} s")
        print("\n".join(f"  {origin}" for origin in contents.origins[name]))
    return _Source(paired(site, parts) if spool.width == 3 else spool, contents.wrap_s)


def _chosen(path: str, contents: Contents, site: str, device: str) -> str:
    wanted = (device if contents.is_export else site).lower()
    matches = [name for name in contents.origins if wanted in (name.lower(), name.replace(" ", "_"))]
    matches = matches or [name for name in contents.origins if wanted in name.lower()]
    if not device and len(matches) > 1:
        matches = [name for name in matches if name.replace(" ", "_") == site] or matches
    if len(matches) != 1:
        names = ", ".join(map(quoted, contents.origins))
        fix = f"; pick one with --device {site}=NAME" if contents.is_export else f", but no {site}"
        raise FileError(path, f"holds {names}{fix}")
    return matches[0]


def _origins(sources: dict[str, _Source], start_together: bool) -> dict[str, float]:
    """Each site's own time when the trace begins."""
    starts = {site: source.spool[0] for site, source in sources.items()}
    if start_together:
        return starts
    first = next(iter(starts.values()))
    # A counter may overflow between one sensor's start and another's, which are then a whole turn apart.
    shifts = {
        site: wrap * turns if wrap and abs(turns := round((starts[site] - first) / wrap)) == 1 else 0.0
        for site, (_, wrap) in sources.items()
    }
    begins = [starts[site] - shift for site, shift in shifts.items()]
    if max(begins) > min(sources[site].spool[-1] - shift for site, shift in shifts.items()):
        raise SoftfallError("the files' clocks do not overlap; if they began together, pass --start-together")
    return {site: min(begins) + shift for site, shift in shifts.items()}


def _mounting(site: str, spool: Spool, axes: str | None, stored: Calibration | None) -> SensorCalibration:
    if axes is not None:
        x, y, z = map(tuple, rotation_from_axes(axes).tolist())
        return SensorCalibration((x, y, z))
    if stored is not None:
        if site not in stored.sensors:
            raise SoftfallError(f"the calibration has no {site}")
        return stored.sensors[site]
    failures = []
    for start in range(0, len(spool), 2 * STRETCH_ROWS):
        t, values = spool.rows(start, start + 3 * STRETCH_ROWS)
        try:
            return calibrate(Trace(t - t[0], {site: values})).sensors[site]
        except SoftfallError as error:
            failures.append(str(error))
    raise SoftfallError(f"{failures[0]}. Or name the axes, as in --axes {site}=Y,-Z,-X")


def _turned(trace: LongTrace, frames: Calibration, label: str) -> Iterator[Trace]:
    with Progress(label) as progress:
        for piece in trace.pieces():
            yield frames.apply_to_trace(piece)
            progress.show(piece.t[-1] / (trace.duration or 1))
