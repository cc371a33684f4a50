"""Write a balance and mobility report for a trace, as one self-contained HTML page.

    edge-ctl assess tug.csv --out tug.html

Any walk gives cadence, stride time and its variability, swing share, asymmetry and turns. The page also shows
a Timed Up and Go test's time and phases, the signals, and each model's estimate with its measured error.
What could not be estimated comes last, with the recording that would allow it. Not a diagnosis.
"""

import argparse
import json
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

from edge.files import FileError, write_atomic
from edge.inference.shipped import find_bundle
from edge.reports.assessment.estimates import SHIPPED, estimate
from edge.reports.assessment.evidence import PLACEMENTS
from edge.reports.assessment.gait import find_gait
from edge.reports.assessment.report import as_json, headlines, render
from edge.reports.assessment.tug import find_tug
from edge.traces.reader import read_trace, read_with_warnings

LONGEST_S = 30 * 60
_NO_FRAME = "The trace is in the sensors' own axes. All but the TUG needs the body's; import it with --axes."


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("trace", type=Path, help=f"a trace of one activity, at most {LONGEST_S // 60} minutes long")
    add("-o", "--out", type=Path, metavar="FILE", help="the page (default: TRACE-assessment.html, here)")
    add("--json", action="store_true", help="print the results as one JSON object")
    add(
        "--model",
        action="append",
        default=[],
        metavar="FILE",
        help="a bundle of your own, to use in place of the shipped one of its kind; may repeat",
    )
    add(
        "--placement",
        choices=PLACEMENTS,
        default="standard",
        help="feet: the ankle columns come from the feet; pocket: the belt's come from a trouser pocket "
        "(default: standard, on the ankles and the belt)",
    )


def run(args: argparse.Namespace) -> int:
    out = args.out or Path(f"{args.trace.stem}-assessment.html")
    if out.resolve() == args.trace.resolve():
        raise FileError(out, "is the trace itself; choose another --out")
    bundles = {bundle.task: bundle for bundle in map(find_bundle, (*SHIPPED, *args.model))}
    trace, warnings = read_with_warnings(args.trace, partial(read_trace, longest_s=LONGEST_S))
    estimates = [found for bundle in bundles.values() for found in estimate(trace, bundle, args.placement)]
    tug = find_tug(trace)
    # A phone in a pocket moves with one thigh, so its rhythm is not the hip's.
    gait = find_gait(trace) if trace.body_axes and args.placement != "pocket" else None
    if not trace.body_axes:
        warnings.append(_NO_FRAME)
        print(_NO_FRAME, file=sys.stderr)
        estimates = [replace(each, value=None, reasons=(_NO_FRAME,), moments={}) for each in estimates]
    write_atomic(out, render(args.trace.name, trace, args.placement, estimates, tug, warnings, gait))
    if args.json:
        print(json.dumps({**as_json(estimates, tug, gait), "warnings": warnings, "page": str(out)}))
        return 0
    found = [f"{title}: {value}" for title, value in headlines(estimates, tug, gait).items()]
    print("\n".join(found) or "Nothing could be estimated; the page says what to record.")
    print(f"wrote {out}")
    return 0
