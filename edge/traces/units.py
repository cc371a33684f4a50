"""The units that a header or a user may declare."""

import math
import re
from typing import NamedTuple

from edge.body import GRAVITY
from edge.errors import SoftfallError
from edge.traces.tables.cells import plain_unit, quoted

TIME, ACCELERATION, ROTATION = "time", "acceleration", "rotation"
DEGREE = math.pi / 180

# The first spelling of each is the one that messages use.
_SPELLINGS = {
    TIME: {
        1.0: ("s", "sec", "secs", "second", "seconds", "秒"),
        1e-3: ("ms", "msec", "millis", "milliseconds"),
        1e-6: ("us", "μs", "usec", "micros", "microseconds"),
        1e-9: ("ns", "nanos", "nanoseconds"),
    },
    ACCELERATION: {
        1.0: ("m/s2", "m/s/s", "ms-2", "ms2", "mps2", "mss", "m/sec2"),
        GRAVITY: ("g",),
        GRAVITY / 1000: ("mg",),
    },
    ROTATION: {
        1.0: ("rad/s", "rads-1", "rads", "radps", "rad/sec", "radians/s"),
        DEGREE: ("deg/s", "°/s", "dps", "degs", "degs-1", "deg/sec", "°/sec", "degrees/s"),
        DEGREE / 1000: ("mdps", "mdeg/s"),
    },
}
# Each code page has a degree sign of its own, and no other unit of rotation is outside ASCII.
_GARBLED_DEGREES = re.compile(r"[^\x00-\x7f][^/]{0,3}/s(ec)?|\?+/s(ec)?")
_COUNTS = re.compile(r"([\d.]+(?:e-?\d+)?)?(.+)")


class Unit(NamedTuple):
    quantity: str
    name: str
    scale: float
    """What takes it to SI."""


_UNITS = {
    spelling: Unit(quantity, spellings[0], scale)
    for quantity, scales in _SPELLINGS.items()
    for scale, spellings in scales.items()
    for spelling in spellings
}
SECONDS, G, MILLI_G, DEGREES = _UNITS["s"], _UNITS["g"], _UNITS["mg"], _UNITS["deg/s"]
SI = {ACCELERATION: _UNITS["m/s2"], ROTATION: _UNITS["rad/s"]}


def find_unit(text: str) -> Unit | None:
    return DEGREES if _GARBLED_DEGREES.fullmatch(text) else _UNITS.get(text)


def usual_units(quantity: str) -> str:
    return " or ".join(sorted(spellings[0] for spellings in _SPELLINGS[quantity].values()))


def parse_units(text: str) -> dict[str, Unit]:
    """`"ms,g,0.061deg/s"`, by quantity. A number in front is the size of one count."""
    units = {}
    for item in text.split(","):
        parts = _COUNTS.fullmatch(name := plain_unit(item))
        try:
            size, unit = (float(parts[1] or 1), find_unit(parts[2])) if parts else (0, None)
        except ValueError:
            size, unit = 0, None
        if unit is None or not 0 < size < math.inf:
            raise SoftfallError(f"unknown unit {quoted(item)}; use {', '.join(map(usual_units, _SPELLINGS))}")
        units[unit.quantity] = Unit(unit.quantity, name, size * unit.scale)
    return units
