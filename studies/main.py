"""The `edge-study` command."""

import sys
from collections.abc import Sequence

from edge.command import run_module


def main(argv: Sequence[str] | None = None) -> int:
    return run_module("edge-study", "studies.command", argv)


if __name__ == "__main__":
    sys.exit(main())
