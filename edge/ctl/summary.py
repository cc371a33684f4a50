"""Sum up the days that a device was worn, to decide whether to go from a dry run to a real bag.

    edge-ctl summary                    # this device; writes summary.html
    edge-ctl summary copied-state/ --json

By day: hours worn and protected, each unprotected stretch with its cause, fires and near misses with their
traces, false fires an hour with an upper bound, and each sensor's link and battery.
"""

import argparse
import json
from pathlib import Path

from edge.config import add_config_option, load_config
from edge.errors import SoftfallError
from edge.files import FileError, write_atomic
from edge.runtime.storage import black_box, event_log
from edge.summary.days import summarise
from edge.summary.timeline import build_timeline
from edge.web.summary_page import findings, render

_DAY_LINE = (
    "{date}  worn {hours_worn:4.1f} h  protected {hours_protected:4.1f} h  "
    "fires {fires} ({false_fires} false)  near misses {near_misses}"
)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("state", nargs="?", type=Path, help="a state directory or an event log (default: as configured)")
    add("-o", "--out", type=Path, metavar="FILE", help="the page (default: summary.html; none with --json)")
    add("--days", type=_days, metavar="N", help="only the newest N days in the log")
    add("--json", action="store_true", help="print the figures as one JSON object")
    add_config_option(parser)


def run(args: argparse.Namespace) -> int:
    place = args.state or load_config(args.config).storage.directory
    if place is None:
        raise SoftfallError("there is no configuration; name the state directory, or give --config")
    folder, logs = (place.parent, [place]) if place.is_file() else (place, event_log.logs_in(place))
    if not logs:
        raise FileError(
            place, f"has no {event_log.FILE_NAME}; edge-run writes one once it runs on live sensors"
        )
    out = args.out or (None if args.json else Path("summary.html"))
    if out and out.resolve() in [log.resolve() for log in logs]:
        raise FileError(out, "is the event log; choose another --out")
    timeline = build_timeline(event_log.read_events(logs), folder.absolute() / black_box.FOLDER_NAME)
    summary = summarise(timeline, args.days)
    if timeline.skipped and not summary["days"]:
        raise FileError(logs[-1], "holds no event of a live device; each needs event, t and time")
    if out:
        write_atomic(out, render(summary, out.absolute().parent))
    if args.json:
        print(json.dumps(summary))
    else:
        days, found = map(_DAY_LINE.format_map, summary["days"]), findings(summary["total"])
        print(*days, *(sentence for sentence, _ in found), f"wrote {out}", sep="\n")
    return 0


def _days(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError("expected a whole number from 1")
    return int(text)
