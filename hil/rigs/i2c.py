"""An emulated IMU on an emulated I²C bus, which real smbus2 reads."""

from __future__ import annotations

import errno
import os
import select
import shutil
import socket
import tempfile
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from firmware_bridge.links import Sensor
from hil.emulators.chips import ChipEmulator
from hil.rigs import i2c_dev

_HELD_BUS_S = 1.0  # how long a Pi's driver waits


class I2cRig:
    """A context manager. A process needs `environment` to see the bus."""

    def __init__(self, chip: ChipEmulator, site: str = "belt") -> None:
        self.chip, self.site = chip, site
        self.error = 0
        """While not 0, the errno of every transfer. `ETIMEDOUT` takes a second to come."""
        self._lock = threading.Lock()
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        folder = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="softfall-"))).resolve()
        self.bus = folder / "i2c-1"
        self.bus.touch()
        self.place = f"{self.bus}:{self.chip.address:#04x}"
        shutil.copy(i2c_dev.__file__, folder / "sitecustomize.py")
        path = os.pathsep.join(filter(None, (str(folder), os.environ.get("PYTHONPATH"))))
        self.environment = {"PYTHONPATH": path, "SOFTFALL_I2C_BUS": str(self.bus)}
        listener = self._cleanup.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
        listener.bind(f"{self.bus}{i2c_dev.SOCKET_SUFFIX}")
        listener.listen()
        alarm, stop = socket.socketpair()
        thread = threading.Thread(target=self._serve, args=(listener, alarm), name="I²C rig", daemon=True)
        thread.start()
        self._cleanup.callback(thread.join)
        self._cleanup.callback(stop.close)
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def play(self, values: Sequence[float]) -> None:
        with self._lock:
            self.chip.sample(values)

    def drop(self) -> None:
        """Unplugs the chip, which forgets its settings."""
        with self._lock:
            self.error = errno.EREMOTEIO
            self.chip.power_up()

    def restore(self) -> None:
        self.error = 0

    def sensor(self) -> Sensor:
        return Sensor(self.site, self.chip.name, "i2c", self.place)

    def config(self) -> dict[str, dict[str, object]]:
        return {f"sensors.{self.site}": {"protocol": self.chip.name, "i2c": self.place}}

    def _serve(self, listener: socket.socket, alarm: socket.socket) -> None:
        wires = [alarm]
        while alarm not in (ready := select.select([listener, *wires], [], [])[0]):
            for wire in ready:
                with suppress(ConnectionError):
                    if wire is listener:
                        wires.append(listener.accept()[0])
                        continue
                    if request := wire.recv(4):
                        wire.send(self._transfer(*request))
                        continue
                wires.remove(wire)
                wire.close()
        for wire in wires:
            wire.close()

    def _transfer(self, address: int, direction: int, register: int, size_or_value: int) -> bytes:
        if self.error == errno.ETIMEDOUT:
            time.sleep(_HELD_BUS_S)
            return bytes((errno.ETIMEDOUT,))
        with self._lock:
            if self.error or address != self.chip.address:
                return bytes((self.error or errno.EREMOTEIO,))
            if direction == i2c_dev.READ:
                return b"\0" + self.chip.read(register, size_or_value)
            self.chip.write(register, size_or_value)
            return b"\0"
