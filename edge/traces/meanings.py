"""What each column of a table means, from its heading, the rows around the header and the first values."""

import re
from collections import Counter
from itertools import groupby

from edge.traces.headings import BARE_AXIS, DEVICE, GRAVITY_ALONE, Meaning, meaning_of
from edge.traces.hints import Hints
from edge.traces.tables.cells import is_missing, plain_unit, quoted, split_heading
from edge.traces.tables.table import Table
from edge.traces.units import ACCELERATION, ROTATION, TIME, find_unit

PARTS = (ACCELERATION, ROTATION, GRAVITY_ALONE)
CHOSEN = -100
"""The rank of a column that the user named."""
ROWS_SEEN = 16
_HEADER_ROWS = 3  # above the header, or below it
_RATE_OR_PERIOD = re.compile(r"([\d.,]+ ?(hz|m?s))?", re.IGNORECASE)
_FLAGS = {"", "true", "yes", "y", "on", "ok"}
_MAY_NUMBER_SENSORS = {"id", "node", "imu", "unit", "position", "location", "placement", "side", "source"}


def find_meanings(table: Table, hints: Hints) -> dict[int, Meaning]:
    """By position. It takes any rows of units or rates off the table."""
    units = _units_below(table)
    headings, above = _whole_headings(table)
    meanings = {at: meaning for at, heading in enumerate(headings) if (meaning := meaning_of(heading))}
    meanings |= _repeated_sensors(headings, meanings, above)
    for at in range(len(headings)):
        is_named_so = meanings.get(at, Meaning("")).kind == DEVICE
        if (is_named_so or at not in meanings) and _names_rows(table, at, is_named_so):
            meanings[at] = Meaning(DEVICE)
        elif is_named_so:
            del meanings[at]
    for key, wanted in hints.columns.items():
        at = _position(table, wanted)
        unit = meanings[at].unit if at in meanings else split_heading(table.header[at])[1]
        kind = TIME if key == "t" else hints.part or {"a": ACCELERATION, "g": ROTATION}[key[0]]
        meanings[at] = Meaning(kind, unit, axis="xyz".find(key[-1]), rank=CHOSEN)
    return {at: meaning._replace(unit=meaning.unit or _cell(units, at)) for at, meaning in meanings.items()}


def first_cells(table: Table, position: int) -> list[str]:
    return [_cell(cells, position) for _, cells in table.peek_rows(ROWS_SEEN)]


def row_meaning(name: str) -> Meaning | None:
    """For a row that names its quantity, as in `left gyroscope`."""
    meaning = meaning_of(f"{name} x")
    return meaning if meaning and meaning.kind in PARTS else None


def _cell(cells: list[str], position: int) -> str:
    return "".join(cells[position : position + 1]).strip()


def _units_below(table: Table) -> list[str]:
    units: list[str] = []
    for _ in range(_HEADER_ROWS):
        if not (cells := table.peek()):
            break
        bare = ["" if is_missing(cell) else plain_unit(cell) for cell in cells]
        if any(map(find_unit, bare)) and not any(re.match(r"[-+.]*\d", unit) for unit in bare):
            units = bare
        elif any(bare) and not all(_RATE_OR_PERIOD.fullmatch(cell.strip()) for cell in cells):
            break
        next(table.rows())
    return units


def _whole_headings(table: Table) -> tuple[list[str], list[list[str]]]:
    """Bare axes that repeat take their quantity from the row above. Also returns the rows left above."""
    headings, above = table.header, table.above[-_HEADER_ROWS:]
    bare = [heading for heading in headings if (found := meaning_of(heading)) and found.kind == BARE_AXIS]
    if not above or len(set(bare)) == len(bare):
        return headings, above
    whole, over = [], ""
    for at, heading in enumerate(headings):
        over = _cell(above[-1], at) or over
        # A unit in brackets must stay at the end.
        whole.append(f"{heading} {over}" if split_heading(over)[1] else f"{over} {heading}".strip())
    return whole, above[:-1]


def _repeated_sensors(
    headings: list[str], meanings: dict[int, Meaning], above: list[list[str]]
) -> dict[int, Meaning]:
    """Where several sensors have the same headings, names each by the cells above it, or by its number."""
    counts = Counter(headings)
    repeats = {
        headings[at] for at, each in meanings.items() if each.kind in PARTS and counts[headings[at]] > 1
    }
    if len(repeats) < 3:
        return {}
    sensors = max(counts[heading] for heading in repeats)
    columns: list[list[int]] = [[] for _ in range(sensors)]
    seen: Counter[str] = Counter()
    for at, heading in enumerate(headings):
        if counts[heading] == sensors or heading in repeats:
            columns[seen[heading]].append(at)
            seen[heading] += 1
    rows = [row for row in above if len(row) > columns[-1][0]]
    cells = [dict.fromkeys(_cell(row, at) for row in rows for at in own) for own in columns]
    names = [
        " ".join(cell for cell in own if cell and not all(cell in each for each in cells)) for own in cells
    ]
    if len(set(names) - {""}) < sensors:
        names = [f"sensor {number + 1}" for number in range(sensors)]
    return {
        at: meanings[at]._replace(name=f"{name} {meanings[at].name}".strip())
        for name, own in zip(names, columns, strict=True)
        for at in own
        if at in meanings and meanings[at].kind in PARTS
    }


def _names_rows(table: Table, position: int, is_named_so: bool) -> bool:
    """Whether the column names each row's quantity, or names a few sensors."""
    cells = first_cells(table, position)
    names = {cell.lower() for cell in cells}
    is_text = all(name[:1].isalpha() and not is_missing(name) for name in names)
    if is_named_so:
        return is_text or len(names) <= ROWS_SEEN / 2
    if is_text and any(map(row_meaning, names)):
        return True
    may_be_numbers = not _MAY_NUMBER_SENSORS.isdisjoint(split_heading(table.header[position])[0].split("_"))
    take_turns = len(list(groupby(cells))) >= 2 * len(names) > 2
    return take_turns and (is_text or may_be_numbers) and names.isdisjoint(_FLAGS)


def _position(table: Table, wanted: str) -> int:
    if wanted.isdecimal() and 0 < int(wanted) <= len(table.header):
        return int(wanted) - 1
    name, unit = split_heading(wanted)
    headings = map(split_heading, table.header)
    found = [at for at, (other, its) in enumerate(headings) if other == name and unit in ("", its)]
    if len(found) != 1:
        cause = f"has {len(found) or 'no'} columns named {quoted(wanted)}"
        raise table.error(f"{cause}; give its number, from 1 to {len(table.header)}", table.header_line)
    return found[0]
