"""Lower one wearer's false fires, by fine-tuning a shipped trigger on their own recordings.

    edge-train personalise monday.csv tuesday.csv --out runs/mine
    edge-train personalise marked/ --data sfu

A trace that no label table names must hold no fall, as from 'edge-run --record'. Its first two thirds are
learnt, and the last third shows whether false fires went down. What 'edge-ctl mark' saved is learnt whole,
falls included. The thresholds stay. It needs no public set, but --data shows the cost on real falls.
"""

import argparse
from pathlib import Path

from edge.inference.shipped import TRIGGER_NAMES
from training.commands.options import add_run_options, job_from
from training.recipes import DEFAULT


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "traces", nargs="+", type=Path, metavar="TRACE", help="a trace, or a folder with a label table"
    )
    parser.add_argument(
        "--model", choices=TRIGGER_NAMES, default=DEFAULT, help=f"the trigger to adapt (default: {DEFAULT})"
    )
    add_run_options(parser)


def run(args: argparse.Namespace) -> int:
    from training.trigger.personalise import personalise

    args.out = args.out or Path("runs") / f"{args.model}-personal"
    personalise(job_from(args), args.traces)
    return 0
