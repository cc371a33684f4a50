"""Allow the device to arm, now and after every restart.

It arms once its self-test passes: half a second of sound samples, in any posture. This also ends a pause.
"""

import argparse

from edge.runtime.config import add_config_option
from edge.runtime.orders import give_order


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)


def run(args: argparse.Namespace) -> int:
    return give_order("arm", args.config)
