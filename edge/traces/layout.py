"""Which columns of a table hold the time and each sensor, and in what units."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from edge.body import AXES, SITES
from edge.tables.cells import is_missing, plain_unit, quoted, split_heading
from edge.tables.opening import Header
from edge.tables.table import Table
from edge.traces import headings
from edge.traces.columns import FEET, VERSION_COLUMN, imu_names, pressure_names
from edge.traces.headings import Meaning, meaning_of
from edge.traces.timebase import Timebase, find_timebase, is_movella_dot
from edge.traces.units import ACCELERATION, DEGREES, ROTATION, TIME, Unit, find_unit, usual_units

MAPPED = ("t", *AXES)
_BY_HAND = "edge-ctl import --columns names them"
_PARTS = (ACCELERATION, ROTATION, headings.GRAVITY_ALONE)


@dataclass(frozen=True)
class Hints:
    """What the user says of a file. It overrides the header."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """For any of `MAPPED`, a heading, or a column's number from 1."""
    units: Mapping[str, Unit] = field(default_factory=dict)
    rate: float | None = None
    is_part: bool = False
    """Other files hold the rest of the sensor."""

    @property
    def header(self) -> Header:
        named = {split_heading(name) for name in self.columns.values() if not name.isdecimal()}
        numbers = tuple(int(name) - 1 for name in self.columns.values() if name.isdecimal())
        return Header(
            lambda cell: split_heading(cell) in named or meaning_of(cell) is not None,
            4,
            f"t, then columns such as left_ankle_ax or acc_x; for any others, {_BY_HAND}",
            () if named else numbers,
        )


class Column(NamedTuple):
    position: int
    unit: Unit | None
    """None where none is declared."""


@dataclass
class Layout:
    time: Timebase
    groups: dict[str, list[Column]]
    """In a trace, the columns of each site and foot; in an export, of each sensor, by what names it."""
    holds: tuple[str, ...] = (ACCELERATION, ROTATION)
    is_export: bool = False
    version: int | None = None
    device: int | None = None


def find_layout(table: Table, hints: Hints) -> Layout:
    """Works out what each column holds, and refuses a header with a part missing."""
    meanings = _meanings(table, hints)
    own: dict[str, int] = {}
    for position, meaning in meanings.items():
        if meaning.kind == headings.OWN and own.setdefault(meaning.name, position) != position:
            raise table.error("appears twice", table.header_line, position)
    time = find_timebase(table, meanings, hints.units.get(TIME), hints.rate)
    finder = _Finder(table, meanings, hints)
    if not hints.columns.keys() & AXES and (groups := finder.own_groups(own)).keys() & SITES:
        return Layout(time, groups, version=own.get(VERSION_COLUMN))
    holds, groups = finder.sensors()
    device = next((at for at, meaning in meanings.items() if meaning.kind == headings.DEVICE), None)
    return Layout(time, groups, holds, is_export=True, device=device)


def _meanings(table: Table, hints: Hints) -> dict[int, Meaning]:
    units = list(map(_bare_unit, next(table.rows())[1])) if _is_units_row(table.peek()) else []
    units += [""] * len(table.header)
    meanings = {at: meaning for at, heading in enumerate(table.header) if (meaning := meaning_of(heading))}
    for key, wanted in hints.columns.items():
        at = _position(table, wanted)
        unit = meanings[at].unit if at in meanings else split_heading(table.header[at])[1]
        kind = {"t": TIME, "a": ACCELERATION, "g": ROTATION}[key[0]]
        meanings[at] = Meaning(kind, unit, axis="xyz".find(key[-1]), rank=-100)
    return {at: meaning._replace(unit=meaning.unit or units[at]) for at, meaning in meanings.items()}


def _position(table: Table, wanted: str) -> int:
    if wanted.isdecimal() and 0 < int(wanted) <= len(table.header):
        return int(wanted) - 1
    name, unit = split_heading(wanted)
    headings_ = map(split_heading, table.header)
    found = [at for at, (other, its) in enumerate(headings_) if other == name and unit in ("", its)]
    if len(found) != 1:
        cause = f"has {len(found) or 'no'} columns named {quoted(wanted)}"
        raise table.error(f"{cause}; give its number, from 1 to {len(table.header)}", table.header_line)
    return found[0]


class _Finder:
    def __init__(self, table: Table, meanings: dict[int, Meaning], hints: Hints) -> None:
        self._table, self._meanings, self._hints = table, meanings, hints

    def own_groups(self, own: dict[str, int]) -> dict[str, list[Column]]:
        groups = {}
        for group in (*SITES, *FEET):
            names = imu_names(group) if group in SITES else pressure_names(group)
            if (missing := [name for name in names if name not in own]) == names:
                continue
            if missing:
                raise self._error(f"the header lacks {', '.join(missing)}")
            at = [own[name] for name in names]
            if group in SITES:
                groups[group] = self._trio(ACCELERATION, at[:3]) + self._trio(ROTATION, at[3:])
            else:
                groups[group] = [Column(position, None) for position in at]
        for position, heading in enumerate(self._table.header if groups.keys() & SITES else ()):
            if position not in own.values() and re.search(r"_ax\b", split_heading(heading)[0]):
                cause = f"is left out, like the rest of its sensor: the sites are {', '.join(SITES)}"
                self._table.warn(cause, self._table.header_line, position)
        return groups

    def sensors(self) -> tuple[tuple[str, ...], dict[str, list[Column]]]:
        trios = {kind: self._trios(kind) for kind in _PARTS}
        forces, turns = trios[ACCELERATION], trios[ROTATION]
        pairs = {name: forces[name] + turns[name] for name in forces if name in turns}
        if not pairs and len(forces) == len(turns) == 1:
            pairs = {"": [*forces.popitem()[1], *turns.popitem()[1]]}
        if pairs:
            return (ACCELERATION, ROTATION), pairs
        held = [kind for kind in _PARTS if trios[kind]]
        if held and self._hints.is_part:
            return (held[0],), trios[held[0]]
        if any(meaning.kind == headings.ORIENTATION for meaning in self._meanings.values()):
            raise self._error(_NOT_INERTIAL)
        if forces and turns:
            raise self._error(f"does not show which accelerometer goes with which gyro; {_BY_HAND}")
        if held:
            cause = f"has {held[0]} but no {ROTATION if forces else ACCELERATION}"
            fix = "if another file has it, give both: edge-ctl import SITE=FILE SITE=FILE"
            raise self._error(f"{cause}; {fix}; if a column does, --columns names it")
        cause = f"has no sensor columns such as left_ankle_ax or acc_x; for any others, {_BY_HAND}"
        raise self._error(f"{cause}; the sites are {', '.join(SITES)}")

    def _trios(self, kind: str) -> dict[str, list[Column]]:
        """For each name, the best form of that quantity that has all three axes."""
        forms: dict[tuple[int, str], dict[int, int]] = {}
        for position, meaning in self._meanings.items():
            if kind == (self._bare_kind(meaning) if meaning.kind == headings.BARE_AXIS else meaning.kind):
                axes = forms.setdefault((meaning.rank, meaning.name), {})
                if axes.setdefault(meaning.axis, position) != position:
                    raise self._table.error("appears twice", self._table.header_line, position)
        whole = sorted((form, axes) for form, axes in forms.items() if len(axes) == 3)
        if whole and whole[0][0][0] < -1:
            whole = whole[:1]  # The user's choice.
        if not whole and (begun := [axes for axes in forms.values() if len(axes) == 2]):
            missing = "xyz"[({0, 1, 2} - begun[0].keys()).pop()]
            raise self._error(f"the header lacks the {missing} axis of {kind}")
        free = [rank >= headings.WITHOUT_GRAVITY for (rank, _), _ in whole]
        if free and all(free) and any("free" in self._table.header[axes[0]].lower() for _, axes in whole):
            raise self._error(_NOT_INERTIAL)
        best = {name: axes for (_, name), axes in reversed(whole)}
        return {name: self._trio(kind, [best[name][axis] for axis in range(3)]) for name in sorted(best)}

    def _bare_kind(self, meaning: Meaning) -> str | None:
        unit, named = find_unit(meaning.unit), headings.quantity_named_in(Path(self._table.path).stem)
        if unit is None:
            return None if meaning.unit else named
        return named if named == headings.GRAVITY_ALONE and unit.quantity == ACCELERATION else unit.quantity

    def _trio(self, kind: str, positions: list[int]) -> list[Column]:
        """A unit given for one axis holds for its two neighbours. Movella's app gives none."""
        quantity = ROTATION if kind == ROTATION else ACCELERATION
        if given := self._hints.units.get(quantity):
            return [Column(position, given) for position in positions]
        units = [self._unit(quantity, position) for position in positions]
        usual = next(filter(None, units), None)
        if usual is None and quantity == ROTATION and is_movella_dot(self._table, self._meanings):
            usual = DEGREES
        return [Column(position, unit or usual) for position, unit in zip(positions, units, strict=True)]

    def _unit(self, quantity: str, position: int) -> Unit | None:
        if not (written := self._meanings[position].unit):
            return None
        if (unit := find_unit(written)) is None or unit.quantity != quantity:
            cause = f"unknown unit {quoted(written)}; use {usual_units(quantity)}"
            raise self._table.error(cause, self._table.header_line, position)
        return unit

    def _error(self, cause: str) -> Exception:
        return self._table.error(cause, self._table.header_line)


_NOT_INERTIAL = "has orientation or free acceleration only; export again with Acc and Gyr (inertial data)"


def _bare_unit(cell: str) -> str:
    return "" if is_missing(cell) else plain_unit(cell)


def _is_units_row(cells: list[str]) -> bool:
    units = set(map(_bare_unit, cells))
    has_numbers = any(re.match(r"[-+.]*\d", unit) for unit in units)
    return bool(cells) and not has_numbers and (units == {""} or any(map(find_unit, units)))
