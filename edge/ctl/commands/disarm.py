"""Disarm the device until 'edge-ctl arm', across restarts too.

A pulse that has begun is finished. The exit status is 0 only if the order took effect and was stored.
"""

import argparse

from edge.runtime.config import add_config_option
from edge.runtime.orders import give_order


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)


def run(args: argparse.Namespace) -> int:
    return give_order("disarm", args.config)
