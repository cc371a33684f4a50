"""What the pty and fake-BlueZ rigs have in common."""

from __future__ import annotations

import tempfile
import threading
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from firmware_bridge.links import Sensor
from hil.emulators import Emulator


class EmulatedRig(ABC):
    """Offers one emulated sensor per site while it is open, as a context manager.

    Its methods do not block. A thread of its own answers the host's commands.
    """

    link: str  # the value for `edge-run --sensor`

    def __init__(self, emulators: Mapping[str, Emulator]) -> None:
        self.emulators = dict(emulators)
        self.environment: dict[str, str] = {}  # to be added to that of the process under test
        self._lock = threading.RLock()  # around the emulators, which two threads use
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        try:
            self._folder = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="softfall-")))
            self._open()
        except BaseException:
            self._cleanup.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    @abstractmethod
    def _open(self) -> None:
        """Start up, leaving with `_cleanup` whatever must be undone."""

    @abstractmethod
    def address(self, site: str) -> str:
        """The port or Bluetooth address of a site's sensor; it outlasts `drop`."""

    @abstractmethod
    def send(self, site: str, packet: bytes) -> None:
        """Put bytes on the wire now. With no host to take them they are lost, as real ones are."""

    @abstractmethod
    def drop(self, site: str) -> None:
        """Unplug the sensor, or take it out of range."""

    @abstractmethod
    def restore(self, site: str) -> None:
        """Undo `drop`."""

    def packets(self, site: str, t: float, values: Sequence[float]) -> list[bytes]:
        """Give a site's emulator a sample; return the packets due, for the caller to `send`."""
        with self._lock:
            return self.emulators[site].sample(t, values)

    def play(self, site: str, t: float, values: Sequence[float]) -> None:
        """Give a site's emulator a sample, and send at once whatever is due."""
        for packet in self.packets(site, t, values):
            self.send(site, packet)

    def sensors(self) -> list[Sensor]:
        """The rig's sensors, as `firmware_bridge.links.Links` takes them."""
        return [
            Sensor(
                site, emulator.protocol.name, self.link, self.address(site), emulator.rate, key=emulator.key
            )
            for site, emulator in self.emulators.items()
        ]

    def config(self) -> dict[str, dict[str, object]]:
        """The rig's sensors, as `edge.runtime.config.update_config` takes them."""
        sections: dict[str, dict[str, object]] = {}
        for site, emulator in self.emulators.items():
            section = sections[f"sensors.{site}"] = {
                "protocol": emulator.protocol.name,
                "address" if self.link == "ble" else "port": self.address(site),
                "rate_hz": emulator.rate,
            }
            if emulator.key is not None:
                section["key"] = emulator.key.hex()
        return sections
