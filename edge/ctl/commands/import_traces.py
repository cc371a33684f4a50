"""Turn recordings from any IMU's app or SD card into traces.

    edge-ctl import left_ankle=left.csv right_ankle=right.csv --out walk.csv
    edge-ctl import belt=Accelerometer.csv belt=Gyroscope.csv --out walk.csv
    edge-ctl import belt=log.txt --columns t=1,ax=2,ay=3,az=4,gx=5,gy=6,gz=7 --units ms,g,deg/s -o walk.csv
    edge-ctl import --folder exports 'belt={person}/{activity}_{trial}.csv' --out traces
    edge-ctl import --folder more-exports --mapping traces/mapping.toml --out traces

Columns are recognised by their names and units, and each sensor is checked against gravity. The command says
what it understood. The sensors may have been worn any way round.

With --folder, each FILE is a pattern. {person}, {kind}, {activity} and {trial} tell the recordings apart,
and * stands for any other part of a name. The traces come with a label table for you to check.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

from edge.body import SITES
from edge.parallel import usable_cores
from edge.traces.apple import SIGNS
from edge.traces.hints import MAPPED
from edge.traces.importing.folder import import_folder
from edge.traces.importing.mapping import ImportMapping, load_mapping
from edge.traces.importing.recording import import_recording


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "exports",
        nargs="*",
        type=_for_site,
        metavar="SITE=FILE",
        help=f"SITE is {', '.join(SITES)}; repeat it where accelerometer and gyro have a file each",
    )
    add("-o", "--out", type=Path, required=True, metavar="PATH", help="the trace, or the folder, to write")
    add("--folder", type=Path, metavar="DIR", help="import every recording in this folder")
    add("--mapping", type=Path, metavar="FILE", help="the patterns and options that a folder's import saved")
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
        help="the axes that point forward, left and up when standing, as in left_ankle=Y,-Z,-X",
    )
    add("--calibration", metavar="FILE", help="made by 'edge-ctl calibrate'")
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
    add("--sign", choices=SIGNS, help="of acceleration, where the file does not show it: iPhones negate it")


def run(args: argparse.Namespace) -> int:
    mapping = load_mapping(args.mapping) if args.mapping else ImportMapping()
    files: dict[str, list[str]] = {}
    for site, path in args.exports:
        files.setdefault(site, []).append(path)
    given: dict[str, Any] = {
        "files": files,
        "device": mapping.device | dict(args.device),
        "axes": mapping.axes | dict(args.axes),
    }
    given |= {
        name: getattr(args, name)
        for name in ("columns", "units", "rate", "sign", "calibration", "start_together")
    }
    mapping = replace(mapping, **{name: value for name, value in given.items() if value})
    mapping.check()
    if args.folder:
        import_folder(args.folder, mapping, args.out, usable_cores())
    else:
        paths = {site: [*map(Path, own)] for site, own in mapping.files.items()}
        import_recording(paths, mapping, args.out, print)
    return 0


def _for_site(text: str) -> tuple[str, str]:
    site, _, value = text.partition("=")
    if site not in SITES or not value:
        raise argparse.ArgumentTypeError(f"expected SITE=..., where SITE is {' or '.join(SITES)}")
    return site, value


def _columns(text: str) -> dict[str, str]:
    pairs = [item.partition("=")[::2] for item in text.split(",")]
    columns = {key.strip().lower(): column.strip() for key, column in pairs}
    if len(columns) < len(pairs):
        raise argparse.ArgumentTypeError("name each KEY once")
    return columns


def _rate(text: str) -> float:
    if not (rate := float(text)) > 0:
        raise argparse.ArgumentTypeError("expected a rate above 0")
    return rate
