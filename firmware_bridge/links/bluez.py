"""Calls to BlueZ: bounded in time, with each failure as one line, on an adapter that is switched on."""

from __future__ import annotations

import asyncio
import os
import struct
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

from bleak import BleakAdapter
from bleak.backends.device import BLEDevice
from bleak.exc import BleakBluetoothNotAvailableError, BleakBluetoothNotAvailableReason, BleakDBusError

from firmware_bridge.errors import BridgeError, UnavailableError

CALL_TIMEOUT = 4.0
NO_SERVICE = ("org.freedesktop.DBus.Error.ServiceUnknown", "org.freedesktop.DBus.Error.NameHasNoOwner")
NOT_READY, BUSY = "org.bluez.Error.NotReady", "org.bluez.Error.Busy"
ADAPTER = "org.bluez.Adapter1"
POWER_UP_TIME, START_UP_TIME = 0.2, 1.0
RFKILL_VARIABLE = "SOFTFALL_RFKILL"
"""Names the rfkill device, where a block may be lifted. The service sets it; a laptop's flight mode stays."""
_UNBLOCK_BLUETOOTH = struct.pack("IBBBB", 0, 2, 3, 0, 0)  # struct rfkill_event, for every adapter

Result = TypeVar("Result")


class _PoweredOffError(UnavailableError):
    pass


class _NoAdapterError(UnavailableError):
    pass


@asynccontextmanager
async def bluetooth_step(doing: str, timeout: float = CALL_TIMEOUT) -> AsyncIterator[None]:
    """Bound a call in time, since BlueZ may never answer, and word its failure as one line."""
    try:
        async with asyncio.timeout(timeout):
            yield
    except BridgeError:
        raise
    except TimeoutError as error:
        raise BridgeError(f"timed out {doing}") from error
    except BleakBluetoothNotAvailableError as error:
        reasons = BleakBluetoothNotAvailableReason
        kinds = {reasons.POWERED_OFF: _PoweredOffError, reasons.NO_BLUETOOTH: _NoAdapterError}
        kind = kinds.get(error.reason, UnavailableError)
        raise kind(f"Bluetooth is not available: {error.args[0]}") from error
    except (FileNotFoundError, ConnectionRefusedError) as error:
        raise UnavailableError("Bluetooth is not available: the system D-Bus is not running") from error
    except Exception as error:  # bleak lets EOFError, AssertionError and more through when BlueZ dies
        name = error.dbus_error if isinstance(error, BleakDBusError) else None
        if name in NO_SERVICE:
            raise UnavailableError(
                "Bluetooth is not available: BlueZ is not running (sudo systemctl start bluetooth)"
            ) from error
        if name == NOT_READY:
            raise _PoweredOffError("Bluetooth is not available: the adapter is off") from error
        if str(error).startswith("adapter '"):  # bleak has no type for a named adapter that is missing
            raise UnavailableError(f"Bluetooth is not available: {error}") from error
        raise BridgeError(f"failed {doing}: {str(error) or type(error).__name__}") from error


def bluez_options(adapter: str | None) -> Any:
    return {} if adapter is None else {"adapter": adapter}


async def with_power(adapter: str | None, action: Callable[[], Awaitable[Result]]) -> Result:
    """Runs `action`; if that finds the adapter off, switches it on and runs it again."""
    try:
        return await action()
    except _NoAdapterError:
        await asyncio.sleep(START_UP_TIME)  # the call itself may have started BlueZ
    except _PoweredOffError:
        if rfkill := os.environ.get(RFKILL_VARIABLE):
            with suppress(OSError), open(rfkill, "r+b", buffering=0) as switch:
                switch.write(_UNBLOCK_BLUETOOTH)
            await asyncio.sleep(POWER_UP_TIME)
        async with bluetooth_step("switching the adapter on"):
            await _power_on(adapter)
        await asyncio.sleep(POWER_UP_TIME)  # bleak hears of it on another connection
    return await action()


async def held_devices(adapter: str | None, services: Sequence[str]) -> list[BLEDevice]:
    """The sensors that BlueZ is connected to. It keeps the connections of a process that was killed."""

    async def ask() -> list[BLEDevice]:
        async with bluetooth_step("looking for the Bluetooth adapter"):
            found = await BleakAdapter.get(bluez=bluez_options(adapter))
            return await found.get_connected_devices(list(services))

    return await with_power(adapter, ask)


async def _power_on(adapter: str | None) -> None:
    """bleak has no call for this."""
    from dbus_fast import BusType, Message, MessageType, Variant
    from dbus_fast.aio import MessageBus

    bus = await MessageBus(bus_type=BusType.SYSTEM).connect()
    try:
        listing = await bus.call(
            Message("org.bluez", "/", "org.freedesktop.DBus.ObjectManager", "GetManagedObjects")
        )
        objects = listing.body[0] if listing.message_type is MessageType.METHOD_RETURN else {}
        refusal = "no adapter answers"
        for path in sorted(objects):
            if ADAPTER in objects[path] and adapter in (None, path.rpartition("/")[2]):
                order = [ADAPTER, "Powered", Variant("b", True)]
                reply = await bus.call(
                    Message(
                        "org.bluez",
                        path,
                        "org.freedesktop.DBus.Properties",
                        "Set",
                        signature="ssv",
                        body=order,
                    )
                )
                if reply.error_name in (None, BUSY):  # busy: it is being switched on already
                    return
                refusal = " ".join(map(str, reply.body)) or str(reply.error_name)
    finally:
        bus.disconnect()
    raise UnavailableError(
        f"Bluetooth is not available: the adapter will not switch on ({refusal}). "
        "Turn on Bluetooth: sudo rfkill unblock bluetooth"
    )
