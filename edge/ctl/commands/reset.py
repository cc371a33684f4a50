"""Clear the latch after a fire, or clear a fault.

Unless the device was disarmed, it then arms again as soon as its self-test passes.
"""

import argparse

from edge.runtime.config import add_config_option
from edge.runtime.orders import give_order


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)


def run(args: argparse.Namespace) -> int:
    return give_order("reset", args.config)
