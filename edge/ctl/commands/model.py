"""List the trigger models that this device runs, install one, or undo the last install.

A model is checked on this computer before anything changes: it is played simulated walks and falls, and is
refused if it fires at anything or at nothing. edge-run picks up a change when it next starts.
"""

import argparse
import sys

from edge.ctl.model_updates import ModelStore
from edge.runtime.config import add_config_option


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(
        dest="action", metavar="ACTION", required=True, help="list, install FILE or rollback"
    )
    for name, summary in (
        ("list", "show the models in order of preference"),
        ("install", "use a bundle in place of the model for the same sites"),
        ("rollback", "undo the last install"),
    ):
        action = actions.add_parser(name, help=summary, description=summary)
        add_config_option(action)
        if name == "install":
            action.add_argument("model", metavar="MODEL", help="a bundle's file, or a shipped model's name")


def run(args: argparse.Namespace) -> int:
    store = ModelStore(args.config)
    if args.action == "install":
        print(f"Installed {store.install(args.model).name}.")
    elif args.action == "rollback":
        store.roll_back()
        print("Rolled back.")
    rows = [("MODEL", "SITES", "CHECKSUM", "FROM")]
    for source, bundle in store.in_use():
        origin = "shipped" if source == bundle.name else source
        rows.append((bundle.name, ", ".join(bundle.sites), bundle.checksum[:12], origin))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    for fault in store.faults:
        print(f"edge-ctl model: {fault}", file=sys.stderr)
    if args.action != "list":
        print("Restart to use it: sudo systemctl restart softfall")
    return int(args.action == "list" and bool(store.faults))
