"""Emulated sensors behind a fake BlueZ on a private D-Bus, which real bleak connects to."""

from __future__ import annotations

import asyncio
import shutil
import subprocess
import threading
from collections.abc import Mapping

from firmware_bridge.errors import BridgeError
from hil.emulators import Emulator
from hil.rigs.bluez_service import BluezService, Peripheral
from hil.rigs.emulated import EmulatedRig

BUS_CONFIG = """<busconfig>
  <listen>unix:path={socket}</listen>
  <auth>EXTERNAL</auth>
  <policy context="default">
    <allow own="*"/> <allow send_destination="*"/> <allow receive_sender="*"/>
  </policy>
</busconfig>
"""
CALL_TIMEOUT = 20.0


class BluezRig(EmulatedRig):
    """`environment` points a process at the private bus; the system's own is never touched."""

    link = "ble"

    def __init__(self, emulators: Mapping[str, Emulator], powered: bool = True) -> None:
        super().__init__(emulators)
        self.peripherals = {
            site: Peripheral(f"C0:FF:EE:00:00:{number:02X}", emulator)
            for number, (site, emulator) in enumerate(self.emulators.items(), 1)
        }
        self.service = BluezService(list(self.peripherals.values()), self._lock, powered)

    def _open(self) -> None:
        self._start_bus()
        self._loop = asyncio.new_event_loop()
        thread = threading.Thread(target=self._loop.run_forever, name="BlueZ rig", daemon=True)
        thread.start()
        self._cleanup.callback(self._loop.close)
        self._cleanup.callback(thread.join)
        self._cleanup.callback(self._loop.call_soon_threadsafe, self._loop.stop)
        self._cleanup.callback(self.kill_bluez)
        self.restart_bluez()

    def _start_bus(self) -> None:
        program = shutil.which("dbus-daemon")
        if program is None:
            raise BridgeError("the BlueZ rig needs dbus-daemon (sudo apt install dbus-daemon)")
        config = self._folder / "bus.conf"
        config.write_text(BUS_CONFIG.format(socket=self._folder / "bus"))
        daemon = self._cleanup.enter_context(
            subprocess.Popen(
                [program, f"--config-file={config}", "--nofork", "--nosyslog", "--print-address"],
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                text=True,
            )
        )
        self._cleanup.callback(daemon.terminate)
        assert daemon.stdout is not None
        if not (address := daemon.stdout.readline().strip()):
            raise BridgeError(f"dbus-daemon did not start in {self._folder}")
        self.environment["DBUS_SYSTEM_BUS_ADDRESS"] = address

    def address(self, site: str) -> str:
        return self.peripherals[site].address

    def send(self, site: str, packet: bytes) -> None:
        if (peripheral := self.peripherals[site]).subscriber is not None:
            self.service.notify(peripheral, packet)  # a socket needs no trip through the rig's own thread
        else:
            self._loop.call_soon_threadsafe(self.service.notify, peripheral, packet)

    def drop(self, site: str) -> None:
        self._loop.call_soon_threadsafe(self.service.set_in_range, self.peripherals[site], False)

    def restore(self, site: str) -> None:
        self._loop.call_soon_threadsafe(self.service.set_in_range, self.peripherals[site], True)

    def kill_bluez(self) -> None:
        """BlueZ leaves the bus without a signal, as it does when killed."""
        asyncio.run_coroutine_threadsafe(self.service.stop(), self._loop).result(CALL_TIMEOUT)

    def restart_bluez(self) -> None:
        """BlueZ comes back, knowing no device."""
        start = self.service.start(self.environment["DBUS_SYSTEM_BUS_ADDRESS"])
        asyncio.run_coroutine_threadsafe(start, self._loop).result(CALL_TIMEOUT)
