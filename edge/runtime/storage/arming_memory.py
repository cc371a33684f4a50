"""A live device's view of its arming record: read once, written in the background."""

import queue
import time
from contextlib import suppress
from pathlib import Path

from edge.errors import SoftfallError
from edge.runtime.storage.arming_record import Arming, ArmingRecord, InUseError
from edge.runtime.worker import Warn, Worker

_ATTEMPTS = 10
_STORING_S = 3.0  # a worn card can take a second to sync


class ArmingMemory:
    """With no directory it remembers only until the process ends."""

    def __init__(self, directory: Path | None, warn: Warn) -> None:
        self._directory = directory
        self._record: ArmingRecord | None = None
        try:
            self._record = _take(directory) if directory else None
        except (PermissionError, FileExistsError, NotADirectoryError):
            raise  # a mistake in the set-up, which may be hiding a latch
        except OSError as error:
            warn(f"{directory}: {error.strerror}; a fire will not stay latched across a restart")
        self.arming = self._record.read() if self._record else Arming()
        self._writer = Worker("arming record", warn, threads=int(bool(directory)))
        self._writer.submit(self._write)  # reserves its place on the disk

    def keep(self, arming: Arming) -> None:
        if arming != self.arming:
            self.arming = arming
            self._writer.submit(self._write)

    def store(self) -> str:
        """Writes the record and waits. Returns why it is not on the disk, or nothing if it is."""
        failures: queue.SimpleQueue[str] = queue.SimpleQueue()

        def write() -> None:
            try:
                self._write()
            except (OSError, SoftfallError) as error:
                failures.put(f"{self._directory}: {getattr(error, 'strerror', error)}")
            else:
                failures.put("")

        self._writer.submit(write)
        try:
            return failures.get(timeout=_STORING_S)
        except queue.Empty:
            return f"{self._directory}: the disk does not answer"

    def close(self) -> None:
        self._writer.close(timeout_s=2.0)
        if self._record:
            self._record.close()

    def _write(self) -> None:
        if self._directory is None:
            return
        if self._record is None or not self._record.is_in_place():
            lost, self._record = self._record, _take(self._directory)
            if lost:
                lost.close()
        self._record.write(self.arming)


def _take(directory: Path) -> ArmingRecord:
    for _ in range(_ATTEMPTS - 1):
        with suppress(InUseError):  # edge-ctl holds it for a moment
            return ArmingRecord(directory)
        time.sleep(0.05)
    return ArmingRecord(directory)
