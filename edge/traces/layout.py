"""Which columns of a table hold each sensor and its time, and in what units."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edge.body import AXES, SITES, Floats
from edge.files import FileError
from edge.traces import headings
from edge.traces.columns import FEET, VERSION_COLUMN, imu_names, pressure_names
from edge.traces.headings import BARE_AXIS, GRAVITY_ALONE, WITHOUT_GRAVITY
from edge.traces.hints import BY_HAND, Hints
from edge.traces.meanings import CHOSEN, PARTS, find_meanings, first_cells, row_meaning
from edge.traces.plausibility import lacks_gravity
from edge.traces.tables.cells import parse_number, quoted, split_heading
from edge.traces.tables.table import Table
from edge.traces.timebase import Timebase, find_timebase, is_movella_dot
from edge.traces.units import ACCELERATION, DEGREES, ROTATION, TIME, Unit, find_unit, usual_units

WHOLE = (ACCELERATION, ROTATION)
_SIDES = {"l": "left", "lt": "left", "left": "left", "r": "right", "rt": "right", "right": "right"}
_NOT_INERTIAL = "has orientation or free acceleration only; export again with Acc and Gyr (inertial data)"


class OneQuantityError(FileError):
    """The table holds a part of a sensor."""


class Column(NamedTuple):
    position: int
    unit: Unit | None
    """None where none is declared."""


class Group(NamedTuple):
    """Columns that are sampled together."""

    name: str
    """In a trace, a site or foot; in an export, whatever names the sensor, which may be nothing."""
    columns: list[Column]
    time: Timebase
    holds: tuple[str, ...] = WHOLE
    """Empty where each row names its quantity."""


@dataclass
class Layout:
    groups: list[Group]
    is_export: bool = False
    version: int | None = None
    devices: tuple[int, ...] = ()
    """The columns that name each row's sensor or quantity."""


class _Trio(NamedTuple):
    positions: list[int]
    rank: int


def find_layout(table: Table, hints: Hints) -> Layout:
    """Works out what each column holds, and refuses a header with a part missing."""
    return _Finder(table, hints).layout()


class _Finder:
    def __init__(self, table: Table, hints: Hints) -> None:
        self._table, self._hints, self._meanings = table, hints, find_meanings(table, hints)

    def layout(self) -> Layout:
        own: dict[str, int] = {}
        for position in self._positions(headings.OWN) if not self._hints.columns.keys() & AXES else ():
            if own.setdefault(self._meanings[position].name, position) != position:
                raise self._table.error("appears twice", self._table.header_line, position)
        time = self._timebase()
        groups = self._own_groups(own, time)
        if any(group.name in SITES for group in groups):
            return Layout(groups, version=own.get(VERSION_COLUMN))
        naming = self._positions(headings.DEVICE)
        quantity = [at for at in naming if any(map(row_meaning, first_cells(self._table, at)))][:1]
        devices = tuple([at for at in naming if at not in quantity][:1])
        if quantity and (values := self._values_of_rows()):
            group = Group("", [Column(at, None) for at in values], time, ())
            return Layout([group], is_export=True, devices=(*devices, *quantity))
        sensors = self._sensors()
        wanted = self._hints.wanted(sensors) or sensors
        groups = [group for name in wanted for group in self._groups(name, sensors[name], time)]
        return Layout(groups, is_export=True, devices=devices)

    def _positions(self, *kinds: str) -> list[int]:
        return sorted(at for at, meaning in self._meanings.items() if meaning.kind in kinds)

    def _timebase(self, only: int | None = None) -> Timebase:
        meanings = {
            at: each for at, each in self._meanings.items() if each.kind != TIME or only in (None, at)
        }
        return find_timebase(self._table, meanings, self._hints.units.get(TIME), self._hints.rate)

    def _own_groups(self, own: dict[str, int], time: Timebase) -> list[Group]:
        groups = []
        for group in (*SITES, *FEET):
            names = imu_names(group) if group in SITES else pressure_names(group)
            if (missing := [name for name in names if name not in own]) == names:
                continue
            if missing:
                raise self._error(f"the header lacks {', '.join(missing)}")
            at = [own[name] for name in names]
            if group in SITES:
                columns = self._columns(ACCELERATION, at[:3]) + self._columns(ROTATION, at[3:])
            else:
                columns = [Column(position, None) for position in at]
            groups.append(Group(group, columns, time))
        for position, heading in enumerate(
            self._table.header if any(g.name in SITES for g in groups) else ()
        ):
            if position not in own.values() and re.search(r"_ax\b", split_heading(heading)[0]):
                cause = f"is left out, like the rest of its sensor: the sites are {', '.join(SITES)}"
                self._table.warn(cause, self._table.header_line, position)
        return groups

    def _values_of_rows(self) -> list[int]:
        """The three columns that every quantity shares, where rows name their quantity."""
        chosen = [at for at in self._positions(*PARTS) if self._meanings[at].rank == CHOSEN]
        found = chosen or ([] if self._positions(*PARTS) else self._positions(BARE_AXIS))
        return sorted(found, key=lambda at: self._meanings[at].axis) if len(found) == 3 else []

    def _sensors(self) -> dict[str, dict[str, list[int]]]:
        """For each sensor, the positions of each quantity."""
        forces, turns, gravities = trios = [self._trios(kind) for kind in PARTS]
        pairs = _pairs(list(forces), list(turns))
        total = {name: pair for name, pair in pairs.items() if forces[pair[0]].rank < WITHOUT_GRAVITY}
        sensors = {}
        for name, (force, turn) in (total or pairs).items():
            sensors[name] = {ACCELERATION: forces[force].positions, ROTATION: turns[turn].positions}
            gravity = gravities.get(force) or (
                next(iter(gravities.values()), None) if len(pairs) == 1 else None
            )
            if gravity and lacks_gravity(
                *(self._first_si(each.positions) for each in (forces[force], gravity))
            ):
                sensors[name][GRAVITY_ALONE] = gravity.positions
            elif "free" in self._table.header[forces[force].positions[0]].lower():
                raise self._error(_NOT_INERTIAL)
        if sensors:
            return sensors
        held = [(kind, own) for kind, own in zip(PARTS, trios, strict=True) if own]
        if held and self._hints.part:
            return {name: {held[0][0]: trio.positions} for name, trio in held[0][1].items()}
        if self._positions(headings.ORIENTATION):
            raise self._error(_NOT_INERTIAL)
        if forces and turns:
            raise self._error(f"does not show which accelerometer goes with which gyro; {BY_HAND}")
        if held:
            cause = f"has {held[0][0]} but no {ROTATION if forces else ACCELERATION}"
            fix = "if another file has it, give both: edge-ctl import SITE=FILE SITE=FILE"
            cause += f"; {fix}; if a column does, --columns names it"
            raise OneQuantityError(self._table.path, cause, self._table.place(self._table.header_line))
        cause = f"has no sensor columns such as left_ankle_ax or acc_x; for any others, {BY_HAND}"
        raise self._error(f"{cause}; the sites are {', '.join(SITES)}")

    def _trios(self, kind: str) -> dict[str, _Trio]:
        """For each name, the best form of that quantity that has all three axes."""
        own = [at for at in self._positions(*PARTS, BARE_AXIS) if self._kind(at) == kind]
        forms: dict[tuple[int, str], dict[int, int]] = {}
        for position in [at for at in own if self._meanings[at].rank == CHOSEN] or own:
            meaning = self._meanings[position]
            axes = forms.setdefault((meaning.rank, meaning.name), {})
            if axes.setdefault(meaning.axis, position) != position and kind != GRAVITY_ALONE:
                cause = f"appears twice; {BY_HAND} by number"
                raise self._table.error(cause, self._table.header_line, position)
        whole = sorted((form, axes) for form, axes in forms.items() if len(axes) == 3)
        if not whole and kind in WHOLE and (begun := [axes for axes in forms.values() if len(axes) == 2]):
            missing = "xyz"[({0, 1, 2} - begun[0].keys()).pop()]
            raise self._error(f"the header lacks the {missing} axis of {kind}")
        best = {
            name: _Trio([axes[axis] for axis in range(3)], rank) for (rank, name), axes in reversed(whole)
        }
        return dict(sorted(best.items()))

    def _kind(self, position: int) -> str | None:
        if (meaning := self._meanings[position]).kind != BARE_AXIS:
            return meaning.kind
        unit, named = find_unit(meaning.unit), headings.quantity_named_in(self._table.name)
        if unit is None:
            return None if meaning.unit else named
        return named if named == GRAVITY_ALONE and unit.quantity == ACCELERATION else unit.quantity

    def _groups(self, name: str, parts: dict[str, list[int]], usual: Timebase) -> list[Group]:
        """One group where the quantities share their rows and their clock, or else one for each."""
        clocks = self._own_clocks(parts)
        groups = [
            Group(name, self._columns(kind, at), self._timebase(clocks[kind]) if clocks else usual, (kind,))
            for kind, at in parts.items()
        ]
        rows = {np.isnan(self._first_si(at)).all(axis=1).tobytes() for at in parts.values()}
        if tuple(parts) == WHOLE and groups[0].time == groups[1].time and len(rows) == 1:
            return [Group(name, groups[0].columns + groups[1].columns, groups[0].time)]
        return groups

    def _own_clocks(self, parts: dict[str, list[int]]) -> dict[str, int]:
        """Each quantity's time column, where those are named for it or stand just before it."""
        times = self._positions(TIME)
        if "t" in self._hints.columns or self._hints.rate or len(times) < 2:
            return {}
        named = {at: headings.quantity_named_in(self._table.header[at]) for at in times}
        if parts.keys() <= set(named.values()):
            return {
                kind: min((abs(at - min(own)), at) for at in times if named[at] == kind)[1]
                for kind, own in parts.items()
            }
        leading = [at for at in times if at + 1 in self._positions(*PARTS)]
        if len(leading) < 2 or times[0] > min(map(min, parts.values())):
            return {}
        return {kind: max(at for at in times if at < min(own)) for kind, own in parts.items()}

    def _first_si(self, positions: list[int]) -> Floats:
        """The first rows' values. Any fault in them is reported when they are read in earnest."""
        cells = [first_cells(self._table, at) for at in positions]
        values = np.full(np.shape(cells), np.nan)
        for (axis, row), cell in np.ndenumerate(cells):
            with suppress(ValueError):
                values[axis, row] = parse_number(str(cell))
        unit = find_unit(self._meanings[positions[0]].unit)
        return np.asarray(values.T * (unit.scale if unit else 1.0))

    def _columns(self, kind: str, positions: list[int]) -> list[Column]:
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
            cause += ", or give edge-ctl import --units"
            raise self._table.error(cause, self._table.header_line, position)
        return unit

    def _error(self, cause: str) -> FileError:
        return self._table.error(cause, self._table.header_line)


def _pairs(forces: list[str], turns: list[str]) -> dict[str, tuple[str, str]]:
    """For each sensor, the names of its accelerometer and its gyro."""
    if len(forces) == len(turns) == 1:
        return {forces[0] if forces == turns else "": (forces[0], turns[0])}
    if same := {name: (name, name) for name in forces if name in turns}:
        return same
    by_words = [_by_telling_words(names) for names in (forces, turns)]
    return {
        " ".join(words): (force, by_words[1][words])
        for words, force in by_words[0].items()
        if words in by_words[1]
    }


def _by_telling_words(names: list[str]) -> dict[tuple[str, ...], str]:
    """Words that all the names share are the program's, and say nothing of the sensor."""
    words = [{_SIDES.get(word, word) for word in name.split()} for name in names]
    shared = set.intersection(*words) if words else set()
    return {tuple(sorted(own - shared)): name for own, name in zip(words, names, strict=True) if own - shared}
