"""Where the configuration and the device's state live unless told otherwise."""

import argparse
import os
from pathlib import Path

SYSTEM_CONFIG = Path("/etc/softfall/config.toml")
SYSTEM_STATE = Path("/var/lib/softfall")
_VARIABLE = "SOFTFALL_CONFIG"


def add_config_option(parser: argparse.ArgumentParser) -> None:
    """Give a command the `--config` option that all commands share."""
    parser.add_argument(
        "--config",
        type=Path,
        metavar="FILE",
        help=f"configuration file (default: ${_VARIABLE}, else {SYSTEM_CONFIG}, "
        "else ~/.config/softfall/config.toml)",
    )


def named_config(path: Path | None) -> Path | None:
    """The file the user asked for, by option or by environment."""
    if path is None and os.environ.get(_VARIABLE):
        return Path(os.environ[_VARIABLE])
    return path


def config_path(path: Path | None = None) -> Path:
    """The file to read or write. It need not exist yet.

    The system file comes first so that a command run by hand sees what the service sees.
    """
    if named := named_config(path):
        return named
    if os.path.exists(SYSTEM_CONFIG.parent):
        return SYSTEM_CONFIG
    home = os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config")
    return Path(home, "softfall", "config.toml")


def default_state_directory(config: Path) -> Path:
    """The state directory of a configuration file that names none."""
    return SYSTEM_STATE if config == SYSTEM_CONFIG else config.with_name(f"{config.stem}-state")
