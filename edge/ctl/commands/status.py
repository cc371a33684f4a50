"""Say in one line whether the wearer is protected and, if not, why.

The exit status is 0 only while the running service would fire for a fall. A dry run counts, and says so.
"""

import argparse
import json
from pathlib import Path

from edge.core.interlock import CAN_FIRE
from edge.errors import SoftfallError
from edge.reports.summary.page import duration
from edge.runtime.config import add_config_option
from edge.runtime.control import Reply
from edge.runtime.orders import running_service
from edge.runtime.status.wording import NOT_PROTECTED, Words, fall_words, state_words


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object, with each sensor's link")
    add_config_option(parser)


def run(args: argparse.Namespace) -> int:
    status, words = _status(args.config)
    parts = [f"{words.headline}.", words.why]
    if fall := status.get("fall"):
        what, known = fall_words(fall)
        parts += [
            f"{what} {duration(fall['age']) + ' ago' if fall['age'] else 'before the last restart'}.",
            known,
        ]
    parts += [words.todo, *(f"Warning: {problem}." for problem in status.get("problems", ()))]
    line, protected = " ".join(" ".join(parts).split()), status["state"] in CAN_FIRE
    print(json.dumps({"protected": protected, **status, "text": line}) if args.json else line)
    return int(not protected)


def _status(config_file: Path | None) -> tuple[Reply, Words]:
    try:
        status = running_service(config_file) or {"state": "not running", "reason": "stopped"}
    except SoftfallError as error:
        unknown = {"state": "unknown", "reason": str(error)}
        return unknown, Words(NOT_PROTECTED, f"{error}.", "Run edge-ctl doctor.", "bad")
    dry_run, pause_left_s = status.get("dry_run", False), status.get("pause_left_s")
    return status, state_words(status["state"], status["reason"], dry_run, pause_left_s)
