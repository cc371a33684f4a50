"""Run on the Pi by first-boot.sh, once softfall is installed: the system's half of `provision --boot`."""

import shutil
from pathlib import Path

from edge.ctl.provision.boot_partition import FIRST_CONFIG, FOLDER
from edge.ctl.provision.changes import Write, apply_needed
from edge.ctl.provision.os_settings import without_first_boot
from edge.ctl.provision.plan import plan_settings
from edge.ctl.provision.system import running_pi
from edge.files import read_text
from edge.runtime.config import SYSTEM_CONFIG


def finish(root: Path = Path("/")) -> None:
    system = running_pi(root)
    folder, command_line = system.boot / FOLDER, system.boot / "cmdline.txt"
    offered, own = folder / FIRST_CONFIG, system.path(str(SYSTEM_CONFIG))
    changes = plan_settings(system, offered if offered.exists() and not own.exists() else None)
    apply_needed([*changes, Write(command_line, without_first_boot(read_text(command_line)).encode())])
    if offered.exists() and read_text(offered) != read_text(own):
        print(f"{own} exists and is always kept, so {offered} was not used")
    else:
        offered.unlink(missing_ok=True)  # it may hold keys, and anyone can read this partition
    for wheels in folder.glob("wheels-*"):
        shutil.rmtree(wheels)


if __name__ == "__main__":
    finish()
