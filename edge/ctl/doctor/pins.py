"""The actuator's lines, and their levels while softfall is not running."""

from collections.abc import Iterator
from pathlib import Path

from edge.ctl.doctor.finding import Finding
from edge.ctl.provision.os_settings import pin_settings
from edge.files import read_text
from edge.runtime.assembly import open_lines
from edge.runtime.config import ActuatorConfig
from firmware_bridge.errors import BridgeError

_LAST_PULLED_UP = 8  # at power-on, a Pi pulls GPIO 0 to 8 up and the others down
_UART = (14, 15)
_PROVISION = "sudo edge-ctl provision --this-pi, then reboot"


def check_lines(actuator: ActuatorConfig, *, held_by_service: bool) -> Iterator[Finding]:
    if actuator.backend == "dry-run":
        fix = 'once it is wired as in docs/wiring.md, set [actuator] backend = "gpiod"'
        yield Finding("pin", "warn", "dry run: no bag would fire", fix)
        return
    yield Finding("pin", "ok", "held by edge-run") if held_by_service else _take_lines(actuator)
    if missing := [line for line in ("arm", "heartbeat") if line not in actuator.pins]:
        detail = f"no {' or '.join(missing)} line, so hardware cannot tell that the process has frozen"
        yield Finding("pin", "warn", detail, "wire them as in docs/wiring.md")
    if actuator.arm_line != "with-fire":
        detail = "the arm line is active all day, so one failed part can fire the bag"
        yield Finding(
            "pin", "warn", detail, 'build the circuit in docs/wiring.md, and set arm_line = "with-fire"'
        )
    if missing := [line for line in ("battery", "loop") if line not in actuator.pins]:
        detail = f"no {' or '.join(missing)} input, so it can show 'armed' when nothing could fire"
        yield Finding("pin", "warn", detail, "wire them as in docs/wiring.md")


def check_boot_levels(actuator: ActuatorConfig, root: Path) -> Iterator[Finding]:
    """For a Raspberry Pi whose file system starts at `root`."""
    found = []
    for line, pin in actuator.pins.items():
        if line in ("fire", "arm") and (
            pin in _UART or (pin <= _LAST_PULLED_UP) != (line in actuator.active_low)
        ):
            free = "4, 5 or 6" if line in actuator.active_low else "9 to 27 but 14 and 15"
            detail = f"the {line} line, GPIO {pin}, can be active while the Pi powers on"
            found.append(Finding("boot levels", "fail", detail, f"move it to GPIO {free}"))
    boot_config = root / "boot/firmware/config.txt"
    settings = read_text(boot_config).split() if boot_config.exists() else []
    if missing := [setting for setting in pin_settings(actuator) if setting not in settings]:
        found.append(Finding("boot levels", "fail", f"config.txt lacks {', '.join(missing)}", _PROVISION))
    parameters = root.glob("sys/module/pinctrl_*/parameters/persist_gpio_outputs")
    # Both pin drivers can be built in, and strict_gpiod changes only the one that this board uses.
    if (keeps := [path.read_text().strip() for path in parameters]) and "N" not in keeps:
        found.append(
            Finding("boot levels", "fail", "a killed process would leave its pins driven", _PROVISION)
        )
    yield from found or [Finding("boot levels", "ok", "inactive from boot, and released if the process dies")]


def _take_lines(actuator: ActuatorConfig) -> Finding:
    try:
        with open_lines(actuator) as lines:
            stuck = lines.get("fire")
    except BridgeError as error:
        fix = "check [actuator] chip and pins, stop whatever holds them, and be in the gpio group"
        return Finding("pin", "fail", str(error), fix)
    if stuck:
        fix = "disconnect the inflator and look for a short"
        return Finding("pin", "fail", "the fire line reads active while it is driven inactive", fix)
    return Finding("pin", "ok", ", ".join(f"{line} on {pin}" for line, pin in actuator.pins.items()))
