"""Boots provisioned cards under QEMU, and prints a line for each check. `make hil-system` runs it."""

import argparse
import asyncio
import subprocess
import sys
from pathlib import Path

from edge.traces import read_trace
from hil.qemu.system.card import Card
from hil.qemu.system.first_boot import beside_cloud_init, beside_first_run
from hil.qemu.system.life import whole_life
from hil.qemu.system.stage import Stage

_RELEASES = {"life": "bookworm", "firstrun": "bookworm", "cloud-init": "trixie"}


async def _play(args: argparse.Namespace) -> int:
    failures = 0
    for scene in args.scene or _RELEASES:
        release, stage = args.release or _RELEASES[scene], Stage()
        unpacked = args.folder.resolve() / release
        subprocess.run(
            [Path(__file__).with_name("root.sh"), release, unpacked], check=True, stdout=sys.stderr
        )
        card = Card(unpacked, unpacked.with_name(scene))
        print(f"# {scene}, on {release}; its logs are in {card.folder}", flush=True)
        if scene == "life":
            await whole_life(stage, card, read_trace(args.fall))
        else:
            await (beside_first_run if scene == "firstrun" else beside_cloud_init)(stage, card)
        failures += stage.failures
    return int(failures > 0)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m hil.qemu.system", description=__doc__)
    parser.add_argument("folder", type=Path, help="where the systems are unpacked and kept")
    parser.add_argument(
        "fall", type=Path, help="a trace of a fall from standing, with both ankles and the belt"
    )
    parser.add_argument("--scene", action="append", choices=tuple(_RELEASES), help="only this; may repeat")
    parser.add_argument("--release", choices=("bookworm", "trixie"), help="in place of each scene's own")
    return asyncio.run(_play(parser.parse_args()))


if __name__ == "__main__":
    sys.exit(main())
