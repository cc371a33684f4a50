"""The label table: one row for each trace, saying who wore the sensors and what happened."""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from edge.files import MB, FileError, StrPath, write_atomic
from edge.traces.tables.cells import (
    Row,
    as_plain_text,
    find_decimal_mark,
    from_plain_text,
    is_missing,
    parse_number,
    quoted,
    split_heading,
)
from edge.traces.tables.opening import Header, open_table
from edge.traces.tables.table import Table

Kind = Literal["fall", "near_fall", "daily"]
Value = float | bool | str

VERSION = 1
VERSION_COLUMN = "labels_version"
UNCHECKED = "unchecked"
"""The column that says which of a row's cells are only suggested by rule."""
MAX_LABEL_BYTES = 20 * MB
FILE_NAMES = ("labels.csv", "labels.xlsx", "labels.tsv", "labels.txt")

_TEXT_COLUMNS = ("trace", "person", "kind", "activity")
_COLUMNS = (*_TEXT_COLUMNS, "impact", "peak")
_ALIASES = {
    **dict.fromkeys(("file", "filename", "file_name", "path"), "trace"),
    **dict.fromkeys(("subject", "participant", "wearer"), "person"),
    **{name + suffix: name for name in ("impact", "peak") for suffix in ("_t", "_s", "_time", "_ms")},
}
_KINDS: dict[str, Kind] = {
    "fall": "fall",
    "nearfall": "near_fall",
    "daily": "daily",
    "dailyactivity": "daily",
    "adl": "daily",
}
_NUMERIC = re.compile(r"[-+]?[\d.,]+")
# As cp1252 bytes: a run of accented letters, or two of the pairs that Japanese Windows writes.
_GARBLED = re.compile(rb"[\xa1-\xff]{4,}|(?:[\x81-\x9f][\x40-\x7e\x80-\xfc]){2,}")
_TIME_UNITS = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3}


@dataclass(frozen=True)
class Label:
    """Times count in seconds from the trace's first sample. `extra` holds the other filled cells."""

    trace: Path
    person: str
    kind: Kind = "daily"
    activity: str = ""
    impact_t: float | None = None
    peak_t: float | None = None
    extra: dict[str, Value] = field(default_factory=dict)


def find_label_table(folder: Path) -> Path | None:
    """The folder's label table, under one of `FILE_NAMES` in any letter case."""
    found = sorted(path for path in folder.iterdir() if path.name.lower() in FILE_NAMES)
    if len(found) > 1:
        raise FileError(folder, f"has both {found[0].name} and {found[1].name}; name the one to use")
    return found[0] if found else None


def read_labels(path: StrPath) -> list[Label]:
    """Reads a label table, or the one in a folder. Trace paths are taken from the table's folder."""
    table_path = find_label_table(Path(path)) if os.path.isdir(path) else Path(path)
    if table_path is None:
        raise FileError(path, "has no label table (labels.csv or labels.xlsx)")
    header = Header(lambda cell: _column_name(cell) in _COLUMNS, 2, "trace, person, kind and impact")
    with open_table(table_path, header, MAX_LABEL_BYTES) as table:
        rows = list(table.rows())
    if not rows:
        raise table.error("has a header but no rows", table.header_line)
    for line, cells in rows:
        if garbled := next(filter(_is_garbled, cells), None):
            table.warn(f"{quoted(garbled)} looks like another code page; save the table as UTF-8", line)
            break
    reader = _LabelReader(table, rows)
    return [reader.label(line, cells) for line, cells in rows]


def write_labels(path: StrPath, labels: Iterable[Label]) -> None:
    """Writes a label table atomically, with trace paths relative to it."""
    rows = list(labels)
    extras = list(dict.fromkeys(name for label in rows for name in label.extra))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, [*_COLUMNS, *extras, VERSION_COLUMN]))
    for label in rows:
        trace = Path(os.path.relpath(label.trace, Path(path).parent)).as_posix()
        fixed = (trace, label.person, label.kind, label.activity, label.impact_t, label.peak_t)
        writer.writerow(map(_cell, (*fixed, *map(label.extra.get, extras), VERSION)))
    write_atomic(path, text.getvalue())


def kind_named(text: str) -> Kind | None:
    return _KINDS.get(split_heading(text)[0].replace("_", "").removesuffix("s"))


def _is_garbled(cell: str) -> bool:
    # The five bytes that cp1252 leaves unused are all first bytes in Japanese.
    parts = (part.encode("cp1252", "replace") for part in cell.split("\ufffd"))
    return _GARBLED.search(b"\x81".join(parts)) is not None


def _cell(value: Value | None) -> str:
    if isinstance(value, str):
        return as_plain_text(value)
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else f"{value:.10g}"


def _column_name(heading: str) -> str:
    name = split_heading(heading)[0]
    return _ALIASES.get(name, name)


class _LabelReader:
    def __init__(self, table: Table, rows: list[Row]) -> None:
        self._table = table
        self._positions: dict[str, int] = {}
        self._first_lines: dict[Path, int] = {}
        self._people: dict[str, str] = {}
        for position, heading in enumerate(table.header):
            name = _column_name(heading)
            if name and self._positions.setdefault(name, position) != position:
                raise table.error(f"is a second {name} column", table.header_line, position)
        if "kind" not in self._positions:
            self._find_kind(rows)
        required = ("trace", "person", "kind") if "impact" in self._positions else ("trace", "person")
        if missing := [name for name in required if name not in self._positions]:
            raise table.error(f"the header lacks {' and '.join(missing)}", table.header_line)
        self._names = {position: name for name, position in self._positions.items()}
        numbers = (
            cell
            for _, cells in rows
            for position, cell in enumerate(cells)
            if self._names.get(position) not in _TEXT_COLUMNS and _NUMERIC.fullmatch(cell.strip())
        )
        self._decimal_mark = find_decimal_mark(" ".join(numbers))

    def _find_kind(self, rows: list[Row]) -> None:
        """A column of kinds is taken under any heading, or its falls would count as daily."""
        for name, position in self._positions.items():
            kinds = [kind_named(cell) for _, cells in rows for cell in cells[position : position + 1]]
            if name not in ("trace", "person") and {*kinds} - {None, "daily"}:
                if name == "activity" or None in kinds:
                    cause = "names falls, but there is no kind column, so all count as daily; add one"
                    self._table.warn(cause, self._table.header_line, position)
                    continue
                self._positions["kind"] = self._positions.pop(name)
                return

    def label(self, line: int, cells: list[str]) -> Label:
        row = {
            self._names[position]: from_plain_text(cell.strip())
            for position, cell in enumerate(cells)
            if position in self._names and cell.strip()
        }
        if self._number(row, VERSION_COLUMN, line) > VERSION:
            cause = f"is a newer label format than this softfall reads ({VERSION}); update softfall"
            raise self._error(cause, line, VERSION_COLUMN)
        for name in ("trace", "person", "kind"):
            if name in self._positions and name not in row:
                raise self._error("is blank", line, name)
        kind = self._kind(row.get("kind", "daily"), line)
        impact_t, peak_t = (self._time(row, name, line) for name in ("impact", "peak"))
        if impact_t is not None and kind != "fall":
            raise self._error(f"only a fall has an impact, and this is {kind}", line, "impact")
        extra = {
            name: self._extra(row, name, line)
            for name, cell in row.items()
            if name not in (*_COLUMNS, VERSION_COLUMN) and not is_missing(cell)
        }
        trace, person = self._trace(row["trace"], line), self._person(row["person"])
        return Label(trace, person, kind, row.get("activity", ""), impact_t, peak_t, extra)

    def _error(self, cause: str, line: int, name: str) -> FileError:
        return self._table.error(cause, line, self._positions[name])

    def _trace(self, cell: str, line: int) -> Path:
        trace = Path(self._table.path).parent / cell.replace("\\", "/")
        first = self._first_lines.setdefault(trace, line)
        if first != line:
            raise self._error(f"{quoted(cell)} is listed twice, first on line {first}", line, "trace")
        return trace

    def _person(self, cell: str) -> str:
        """One spelling for each person, or "P1" could be trained on and "p1" tested."""
        return self._people.setdefault(" ".join(unicodedata.normalize("NFKC", cell).casefold().split()), cell)

    def _kind(self, cell: str, line: int) -> Kind:
        if (kind := kind_named(cell)) is None:
            raise self._error(f"{quoted(cell)} is not fall, near_fall or daily", line, "kind")
        return kind

    def _extra(self, row: dict[str, str], name: str, line: int) -> Value:
        cell = row[name]
        if cell.lower() in ("true", "false"):
            return cell.lower() == "true"
        try:
            parse_number(cell)
        except ValueError:
            return cell
        return self._number(row, name, line)

    def _number(self, row: dict[str, str], name: str, line: int, may_be_thousands: bool = True) -> float:
        try:
            return parse_number(row.get(name, ""), (self._decimal_mark or ".") if may_be_thousands else None)
        except ValueError as error:
            raise self._error(str(error), line, name) from None

    def _time(self, row: dict[str, str], name: str, line: int) -> float | None:
        if is_missing(row.get(name, "")):
            return None
        heading, unit = split_heading(self._table.header[self._positions[name]])
        unit = "ms" if heading.endswith("_ms") else unit
        if unit not in _TIME_UNITS:
            raise self._error(f"unknown unit {quoted(unit)}; use s or ms", self._table.header_line, name)
        value = self._number(row, name, line, may_be_thousands=unit == "ms")
        if value < 0:
            raise self._error("is before the trace's first sample", line, name)
        return value * _TIME_UNITS[unit]
