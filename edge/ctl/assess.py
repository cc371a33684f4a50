"""Write a balance and mobility report for a trace, as one self-contained HTML page.

    edge-ctl assess tug.csv --out tug.html

Any walk gives cadence, stride time and its variability, swing share, asymmetry and turns. The page also shows
a Timed Up and Go test's time and phases, the signals, and each model's estimate with its measured error.
What could not be estimated comes last, with the recording that would allow it. Not a diagnosis.
"""

import argparse
from pathlib import Path

from edge.assessment.estimates import SHIPPED, estimate
from edge.assessment.evidence import PLACEMENTS
from edge.assessment.gait import find_gait
from edge.assessment.report import headlines, render
from edge.assessment.tug import find_tug
from edge.files import FileError, write_atomic
from edge.inference.shipped import find_bundle
from edge.traces.reader import read_trace, read_with_warnings

LONGEST_S = 30 * 60


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("trace", type=Path, help=f"a trace of one activity, at most {LONGEST_S // 60} minutes long")
    add("-o", "--out", type=Path, metavar="FILE", help="the page (default: TRACE-assessment.html, here)")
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
    trace, warnings = read_with_warnings(args.trace, read_trace)
    if trace.duration > LONGEST_S:
        cause = f"lasts {trace.duration / 60:.1f} minutes; cut out one activity of at most {LONGEST_S // 60}"
        raise FileError(args.trace, cause)
    estimates = [found for bundle in bundles.values() for found in estimate(trace, bundle, args.placement)]
    tug = find_tug(trace)
    # A phone in a pocket moves with one thigh, so its rhythm is not the hip's.
    gait = None if args.placement == "pocket" else find_gait(trace)
    write_atomic(out, render(args.trace.name, trace, args.placement, estimates, tug, warnings, gait))
    found = [f"{title}: {value}" for title, value in headlines(estimates, tug, gait).items()]
    print("\n".join(found) or "Nothing could be estimated; the page says what to record.")
    print(f"wrote {out}")
    return 0
