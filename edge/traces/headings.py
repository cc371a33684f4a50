"""What a column's heading means, whichever program wrote it."""

import re
from functools import lru_cache
from typing import NamedTuple

from edge.body import SITES
from edge.traces.columns import FEET, VERSION_COLUMN, imu_names, pressure_names
from edge.traces.tables.cells import split_heading
from edge.traces.units import ACCELERATION, ROTATION, TIME, find_unit

GRAVITY_ALONE, ORIENTATION, BARE_AXIS = "gravity", "orientation", "bare axis"
COUNTER, DEVICE, OWN = "counter", "device", "own"
TICKS = "sampletimefine"
"""The clock of Xsens and Movella sensors."""
WITHOUT_GRAVITY = 8
"""From this rank on, an acceleration's name suggests that gravity was taken out."""

_OWN_NAMES = {
    name.replace("_", ""): name
    for names in (*map(imu_names, SITES), *map(pressure_names, FEET), [VERSION_COLUMN])
    for name in names
}
# In order of preference. WitMotion's chip time comes late, as most of its sensors do not send it.
_TIMES = (
    "t",
    "epoch",
    "epoc",
    "time",
    "时间",
    "timestamp",
    "datetime",
    "hhmmss",
    "elapsed",
    TICKS,
    "chiptime",
    "片上时间",
)
_TIME_WORDS = {
    "time",
    "timestamp",
    "elapsed",
    "millis",
    "micros",
    "seconds",
    "zeit",
    "時間",
    "時刻",
    "时间戳",
}
_COUNTERS = {"packetcounter", "counter", "samplecounter", "sample", "sampleindex", "samplenumber"}
_DEVICES = {"设备名称", "devicename设备名称", "address"} | {
    thing + ending for thing in ("device", "sensor") for ending in ("", "name", "id")
}
_LETTERS = dict.fromkeys(("a", "ac", "gf"), ACCELERATION) | dict.fromkeys(("g", "gy", "w", "as"), ROTATION)
_WORDS = {
    ACCELERATION: r"acc|acce?l|accelero\w*|a(cc|c)[eé]l[eé]ra\w+|beschleunigung|加速度\w?",
    ROTATION: r"gyr|g[yi]ro\w*|omega|rotationrate|rotrate|ang(ular)?(vel|velocity|rate|speed)"
    r"|角速度|陀螺仪?|ジャイロ",
    GRAVITY_ALONE: r"gravity|grav",
    ORIENTATION: r"euler",
}
_FILLERS = {"axis", "cal", "calibrated", "wr", "data", "value", "values", "rotation", "rate", "轴", "軸"}
# Where a file has several forms of one quantity, the lowest rank is read. Shimmer's LN ends at 2 g.
_RANKS = {
    "total": -1,
    "ln": 1,
    **dict.fromkeys(("raw", "uncal", "uncalibrated"), 2),
    **dict.fromkeys(("linear", "lin", "free", "user"), WITHOUT_GRAVITY),
}
_JOINED_AXIS = re.compile(r"(.+?)([xyz])|([xyz])(.+)")
_CAMEL_JOINT = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Za-z]{2})(?=\d)")
_QUANTITY = re.compile(
    f"({'|'.join(_RANKS)})?(?:{'|'.join(f'(?P<{name}>{words})' for name, words in _WORDS.items())})"
)


class Meaning(NamedTuple):
    kind: str
    unit: str = ""
    """As it is written."""
    name: str = ""
    """A column of the trace format, a kind of time, or what is left of a heading to name its sensor."""
    axis: int = 0
    rank: int = 0


@lru_cache(maxsize=4096)
def meaning_of(heading: str) -> Meaning | None:
    """The unit may be in brackets or a suffix, as in `t_ms`."""
    name, unit = split_heading(heading)
    is_degrees = unit in ("c", "degc", "degf", "k") or not (unit.isascii() or find_unit(unit))
    if name == "t" and (is_degrees or heading.endswith("()")):
        return None  # a temperature
    words = name.split("_")
    endings = [(words[:count], "".join(words[count:])) for count in range(len(words), 0, -1)][:4]
    for kept, suffix in endings:
        if (not suffix or find_unit(suffix)) and (meaning := _named("".join(kept), unit or suffix)):
            return meaning
    words = split_heading(_CAMEL_JOINT.sub("_", heading[:200].partition("(")[0]))[0].split("_")
    for count in range(max(len(words) - 3, 1), len(words) + 1):
        suffix = "".join(words[count:])
        if (not suffix or find_unit(suffix)) and (meaning := _described(words[:count], unit or suffix)):
            return meaning
    return None


def quantity_named_in(text: str) -> str | None:
    """For a file whose columns are bare axes, and whose name says the rest."""
    found = _quantity(split_heading(_CAMEL_JOINT.sub("_", text[-200:]))[0].split("_"))
    return found and found[0]


def _named(name: str, unit: str) -> Meaning | None:
    if name in _OWN_NAMES:
        return Meaning(OWN, unit, _OWN_NAMES[name])
    if name in _TIMES and (unit or not name.startswith("epoc")):
        return Meaning(TIME, unit, name, rank=_TIMES.index(name))
    if name in _COUNTERS:
        return Meaning(COUNTER)
    return Meaning(DEVICE) if name in _DEVICES else None


def _described(words: list[str], unit: str) -> Meaning | None:
    found, is_named_time = _axis(words), not _TIME_WORDS.isdisjoint(words)
    declared = find_unit(unit)
    # A chart's x axis, or one axis's own clock.
    is_axis_time = declared and declared.quantity == TIME and (is_named_time or words == ["x"])
    if found is None or is_axis_time:
        if not (is_named_time or is_axis_time):
            return None
        return Meaning(TIME, unit, rank=len(_TIMES) + ("formatted" in words) + 2 * ("uncal" in words))
    axis, words = found
    letters = [word for word in words if word in _LETTERS]
    if quantity := _quantity(words):
        kind, words = quantity
    elif letters and letters[-1] == words[-1]:
        kind, words = _LETTERS[words[-1]], words[:-1]
        if letters[-1] == "gf":  # Beside a g-force, "ax" has no gravity.
            unit, words = unit or "g", [*words, "total"]
    else:
        kind = BARE_AXIS
    rank = sum(_RANKS.get(word, 0) for word in set(words))
    name = " ".join(word for word in words if word and word not in _FILLERS and word not in _RANKS)
    if kind == BARE_AXIS and name:
        return None
    return Meaning(kind, unit, name, axis, rank)


def _axis(words: list[str]) -> tuple[int, list[str]] | None:
    for at, word in reversed(list(enumerate(words))):
        if word in ("x", "y", "z"):
            return "xyz".index(word), words[:at] + words[at + 1 :]
    for at, word in enumerate(words):
        if joined := _JOINED_AXIS.fullmatch(word):
            rest, axis = joined[1] or joined[4], joined[2] or joined[3]
            if (rest in _LETTERS and joined[1]) or rest in _FILLERS or _QUANTITY.fullmatch(rest):
                # A letter is looked for at the end.
                return "xyz".index(axis), [*words[:at], *words[at + 1 :], rest]
    return None


def _quantity(words: list[str]) -> tuple[str, list[str]] | None:
    """The quantity that one word or two neighbours name, and the other words."""
    if "angular" in words and any(re.fullmatch(_WORDS[ACCELERATION], word) for word in words):
        return None
    kind, others, at = None, [], 0
    while at < len(words):
        pair = (
            _QUANTITY.fullmatch("".join(words[at : at + 2]))
            if words[at] in ("angular", "ang", "rotation")
            else None
        )
        if found := pair or _QUANTITY.fullmatch(words[at]):
            kind = kind or next(name for name in _WORDS if found[name])
            others.append(found[1] or "")
        else:
            others.append(words[at])
        at += 2 if pair else 1
    return (kind, others) if kind else None
