"""The edge-hil command."""

import signal
from collections.abc import Sequence

from edge.command import dispatch

DESCRIPTION = "With this sensor, link, model and computer, how many milliseconds are left for the bag?"
COMMANDS = {
    "serve": ("hil.commands.serve", "keep emulated sensors up, to rehearse without hardware"),
    "replay": ("hil.commands.replay", "play traces as a sensor's bytes, and time the pin"),
    "faults": ("hil.commands.faults", "replay traces under each fault, and tabulate the damage"),
    "bench": ("hil.commands.bench", "measure latency, CPU, memory and start-up on this computer"),
    "soak": ("hil.commands.soak", "run a day of data on a virtual clock, watching memory and timestamps"),
}


def main(argv: Sequence[str] | None = None) -> int:
    # Ended outright, a rig would leave its edge-run and its D-Bus running.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return dispatch("edge-hil", DESCRIPTION, COMMANDS, argv)
    finally:
        signal.signal(signal.SIGTERM, before)


if __name__ == "__main__":
    raise SystemExit(main())
