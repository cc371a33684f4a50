"""What the chips' drivers share: each empties a FIFO of records that are all one size."""

from __future__ import annotations

from collections.abc import Callable

from firmware_bridge.driver import Channel, Chip, Decoder, Protocol, ReadRegisters, Settings

LONGEST_READ = 32  # of SMBus, which every I²C adapter can do


def read_records(read: ReadRegisters, register: int, count: int, size: int) -> bytes:
    """Reads whole records, so that a transfer never ends inside one."""
    most = LONGEST_READ // size
    return b"".join([read(register, min(most, count - done) * size) for done in range(0, count, most)])


def wired(
    name: str, title: str, decoder: Callable[[Settings], Decoder], rates: tuple[int, ...], chip: Chip
) -> Protocol[Decoder]:
    """The first of `rates` is the default."""
    return Protocol(name, title, decoder, _already_started, rates, rates[0], chip=chip)


async def _already_started(channel: Channel, decoder: Decoder) -> None:
    """The bus's own thread has set the chip up."""
