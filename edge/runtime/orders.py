"""`edge-ctl arm`, `disarm`, `pause` and `reset`, whether or not the service is running."""

import sys
import time
from contextlib import closing
from pathlib import Path

from edge.errors import SoftfallError
from edge.runtime.assembly import linked_sensors
from edge.runtime.config import Config, config_path, load_config, usual_link
from edge.runtime.control import NoAnswerError, Reply, ask_services
from edge.runtime.storage.arming_record import Arming, ArmingRecord, InUseError

LONGEST_PAUSE_S = 12 * 3600  # a night; for longer there is `disarm`
_STARTING_S = 5.0
_IF_STALLED = {
    "disarm": "It is not disarmed yet, but will be if it wakes. Turn the key to safe.",
    "other": "The order is void. Try: sudo systemctl restart softfall",
}


def after_order(arming: Arming, order: str, backend: str, seconds: float = 0.0) -> Arming:
    if order == "reset":
        return arming._replace(latched=False)
    if order == "pause":
        return arming._replace(pause=(round(time.time() + seconds), round(seconds)))
    return Arming(arming.latched, order, backend)


def running_service(config_file: Path | None, command: str = "status") -> Reply | None:
    """Its reply. A configuration that can no longer be read does not hide it."""
    try:
        directory = load_config(config_file).storage.directory
    except SoftfallError:
        if replies := ask_services(config_path(config_file), None, command):
            return replies[0]
        raise
    return next(iter(ask_services(config_path(config_file), directory, command)), None)


def give_order(order: str, config_file: Path | None, seconds: float = 0.0) -> int:
    """Prints the resulting state. Fails unless the order took effect and will outlast a restart."""
    try:
        reply = _deliver(order, config_file, seconds)
    except NoAnswerError as error:
        raise SoftfallError(f"{error}. {_IF_STALLED.get(order, _IF_STALLED['other'])}") from error
    print(": ".join(filter(None, (reply["state"], reply["reason"]))))
    return 0


def refuse_arming_while(state: str, reason: str) -> None:
    if state in ("fired", "fault"):
        raise SoftfallError(f"{state} ({reason}); it arms only after 'edge-ctl reset'")


def _deliver(order: str, config_file: Path | None, seconds: float) -> Reply:
    path = config_path(config_file)
    try:
        config = load_config(config_file)
    except SoftfallError as error:
        # Only an order that makes the device safe may pass a mistake that would stop the next start.
        if order not in ("disarm", "pause") or not (
            replies := ask_services(path, None, order, seconds=seconds)
        ):
            raise
        print(f"warning: edge-run will not start again until this is mended: {error}", file=sys.stderr)
        return replies[0]
    if order == "arm" and config.sensors and all(sensor.places for sensor in config.sensors.values()):
        linked_sensors(config, usual_link(config))  # what would stop the next start
    directory, deadline = config.storage.directory, time.monotonic() + _STARTING_S
    while True:
        replies = ask_services(path, directory, order, seconds=seconds)
        if directory is None and not replies:
            raise SoftfallError(f"no configuration at {path}, so no device to {order}; give --config")
        if directory is None or any(_holds(reply, directory) for reply in replies):
            return replies[0]
        try:  # the next start reads this directory, whichever one the running service has
            return [*replies, _store_order(config, directory, order, seconds)][0]
        except InUseError as error:  # it is starting, and will be listening in a moment
            if time.monotonic() > deadline:
                raise SoftfallError(
                    f"edge-run holds {directory} but takes no orders; stop it first"
                ) from error
            time.sleep(0.05)
        except OSError as error:
            outcome = "holds only until edge-run restarts" if replies else "has no effect"
            raise SoftfallError(
                f"'{order}' was not stored in {directory} ({error.strerror}), so it {outcome}"
            ) from error


def _holds(reply: Reply, directory: Path) -> bool:
    """A service of an earlier release does not say, but is reached only through its own directory."""
    return Path(reply.get("directory", directory) or "").resolve() == directory.resolve()


def _store_order(config: Config, directory: Path, order: str, seconds: float) -> Reply:
    backend = config.actuator.backend
    with closing(ArmingRecord(directory)) as record:
        arming = after_order(record.read(), order, backend, seconds)
        latch = {"state": "fired", "reason": "latched by an earlier fire"}
        if order == "arm" and arming.latched:
            refuse_arming_while(**latch)
        record.write(arming)
    outlook = "arm after its self-test" if arming.permits(backend) else "stay disarmed"
    outlook = "wait for the pause to end" if arming.pause_left_s() else outlook
    return (
        latch
        if arming.latched
        else {"state": "not running", "reason": f"when edge-run starts, it will {outlook}"}
    )
