"""What outlasts a restart: the latch, and the operator's last order to arm or disarm."""

import fcntl
import json
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from edge.errors import SoftfallError
from edge.files import FileError, sync_folder

FILE_NAME = "arming.json"
VERSION = 1
# Always this long and rewritten in place: that needs no free space, and stays inside one disk sector.
_SIZE = 128


class Arming(NamedTuple):
    latched: bool = False
    order: str = "none"
    """`none`, `arm` or `disarm`."""
    backend: str = "dry-run"
    """The actuator that was configured when the order was given."""
    pause: tuple[int, int] | None = None
    """When it ends in Unix time, and its whole length in seconds."""

    def pause_left_s(self) -> float:
        """A Pi's clock can be far behind after a restart, which must not make a pause longer than it was."""
        return min(max(self.pause[0] - time.time(), 0.0), self.pause[1]) if self.pause else 0.0

    def permits(self, backend: str) -> bool:
        """A real pin needs an order that was given for a real pin; a dry run arms unless told not to."""
        if backend == "dry-run":
            return self.order != "disarm"
        return self.order == "arm" and self.backend == backend


class InUseError(SoftfallError):
    """Another process holds the state directory."""


class ArmingRecord:
    """Holds the state directory for this process alone, until closed."""

    def __init__(self, directory: Path) -> None:
        self.path = directory / FILE_NAME
        directory.mkdir(parents=True, exist_ok=True)
        self._lock = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise InUseError(f"another edge-run is using {directory}") from None

    def read(self) -> Arming:
        """A damaged record may have held a latch, so it counts as one."""
        try:
            with open(self.path, "rb") as file:
                content = file.read(8 * _SIZE)
        except FileNotFoundError:
            return Arming()
        except OSError as error:
            raise FileError(self.path, f"cannot be read: {error.strerror}") from error
        if not content:  # made on a full disk, and never written
            return Arming()
        with suppress(ValueError, KeyError, TypeError, OverflowError, RecursionError):
            record = json.loads(content)
            if record["version"] > VERSION:
                cause = f"has version {record['version']}; this softfall reads {VERSION}: upgrade it"
                raise FileError(self.path, cause)
            if record["order"] in ("none", "arm", "disarm"):
                ends, seconds = map(int, record.get("pause", (0, 0)))
                pause = (ends, seconds) if seconds > 0 else None
                return Arming(record["latched"] is not False, record["order"], str(record["backend"]), pause)
        return Arming(latched=True)

    def write(self, arming: Arming) -> None:
        values = {key: value for key, value in arming._asdict().items() if value is not None}
        content = json.dumps({"version": VERSION, **values}).ljust(_SIZE - 1) + "\n"
        descriptor = os.open(self.path, os.O_WRONLY | os.O_CREAT, 0o666)
        try:
            if arming.latched:
                # Needs no disk block, and reads as damaged, so the latch holds even if the write fails.
                os.ftruncate(descriptor, _SIZE)
            os.pwrite(descriptor, content.encode(), 0)
            os.ftruncate(descriptor, _SIZE)
            if os.geteuid() == 0:  # under sudo, leave the file usable by the service
                owner = os.fstat(self._lock)
                with suppress(OSError):
                    os.fchown(descriptor, owner.st_uid, owner.st_gid)
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
        sync_folder(self.path.parent)

    def is_in_place(self) -> bool:
        """False once the directory that is held has been deleted or moved."""
        return self.path.parent.exists() and os.path.samestat(os.fstat(self._lock), self.path.parent.stat())

    def close(self) -> None:
        os.close(self._lock)
