"""Opens a file as a table: finds its kind, its delimiter and its header."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain, islice, product
from typing import NamedTuple

from edge.files import MB, FileError, StrPath, as_text, open_binary, share_read
from edge.traces.tables.cells import Row
from edge.traces.tables.delimited import DelimitedText
from edge.traces.tables.printouts import as_comma_separated
from edge.traces.tables.table import Table

HEADER_SEARCH_LINES = 200
MAX_COLUMNS = 1024
MAX_WORKBOOK_BYTES = 1000 * MB

_DELIMITERS = ",;\t| "
_ZIP = b"PK\x03\x04"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "is an old or password-protected Excel file; save it as CSV or plain xlsx",
    b"\x1f\x8b": "is compressed with gzip; unpack it first",
    b"\xfd7zXZ": "is compressed with xz; unpack it first",
    b"%PDF": "is a PDF, not a table",
    b"MATLAB ": "is a MATLAB file; export it as CSV, with writetable or writetimetable",
    b"\x89HDF": "is an HDF5 file; export it as CSV from the program that wrote it",
    b"MD\xfc\x03": "is an Axivity recording; export it as CSV from OmGui, with the gyro",
    b"SQLite format": "is an SQLite database; export it as CSV",
}
_TITLES = 20
# Tried where a header is not UTF-8 and means nothing in cp1252: Chinese and Japanese Windows.
_CODE_PAGES = ("gb18030", "cp932")
_NUMERIC = re.compile(r"[-+]?\d[-+\d.,:/ eET]*")


class Header(NamedTuple):
    """How to tell the header from the titles and notes above it."""

    recognises: Callable[[str], bool]
    enough: int
    """The search stops at a row with this many known names; failing that, the best row is taken."""
    expected: str
    numbered: tuple[int, ...] = ()
    """If given, no header is needed: the rows begin where these columns hold numbers."""

    def score(self, cells: list[str]) -> int:
        if self.is_first_row(cells):
            return self.enough
        known = (cell for cell in cells[:MAX_COLUMNS] if self.recognises(cell))
        return len(list(islice(known, self.enough)))

    def is_first_row(self, cells: list[str]) -> bool:
        wanted = ["".join(cells[at : at + 1]).strip() for at in self.numbered]
        return bool(wanted) and all(map(_NUMERIC.fullmatch, wanted))


@contextmanager
def open_table(path: StrPath, header: Header, limit: int = 500 * MB) -> Iterator[Table]:
    with open_binary(path, limit) as file:
        yield read_table(path, file, header, limit)


def read_table(path: StrPath, file: io.BufferedReader, header: Header, limit: int) -> Table:
    """A table for one pass over an open file. The content decides between text and xlsx, not the name."""
    start = file.peek(8)
    for magic, cause in _OTHER_FORMATS.items():
        if start.startswith(magic):
            raise FileError(path, cause)
    if start.startswith(_ZIP):
        table = _best_sheet(path, file, header, limit)
    else:
        code_page = _code_page(start, header)
        text = io.TextIOWrapper(file, code_page, "replace") if code_page else as_text(file)
        table = _text_table(path, DelimitedText(path, text, limit), header)
    if len(table.header) > MAX_COLUMNS:
        raise table.error(f"has more than {MAX_COLUMNS} columns", table.header_line)
    table.share_read = lambda: share_read(file)
    return table


def _code_page(head: bytes, header: Header) -> str | None:
    """The one in which the header means most. Statistics cannot tell from a dozen characters."""
    lines = [line for line in head.splitlines()[:HEADER_SEARCH_LINES] if not line.isascii()]
    if b"\0" in head or not any("\ufffd" in line.decode(errors="replace") for line in lines[:_TITLES]):
        return None
    scores = {
        page: _find_header([line.decode(page or "cp1252", "replace") for line in lines[:_TITLES]], header)[0]
        for page in (None, *_CODE_PAGES)
    }
    return max(scores, key=scores.__getitem__)


def _find_header(lines: list[str], header: Header) -> tuple[int, int, str]:
    """Its score, index and delimiter."""
    best = (0, 0, ",")
    for (index, line), delimiter in product(enumerate(lines), _DELIMITERS):
        if (score := header.score(_cells(line, delimiter))) > best[0]:
            best = (score, index, delimiter)
            if score == header.enough:
                break
    return best


def _cells(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _text_table(path: StrPath, text: DelimitedText, header: Header) -> Table:
    lines = text.peek(HEADER_SEARCH_LINES)
    if not any(line.strip() for line in lines):
        raise FileError(path, "is empty")
    if printout := as_comma_separated(lines):
        labels, rewrite = printout
        text.rewrite_lines(rewrite)
        if labels:
            return Table(path, (1, labels), text.rows(), [], text)
        lines = text.peek(HEADER_SEARCH_LINES)
    score, index, text.delimiter = _find_header(lines, header)
    if not score:
        raise FileError(path, f"found no header; expected {header.expected}", "line 1")
    text.skip(index)
    rows = text.rows()
    above = [_cells(line, text.delimiter) for line in lines[:index]]
    return Table(path, *_headed(next(rows), rows, header), above, text)


def _headed(first: Row, rows: Iterator[Row], header: Header) -> tuple[Row, Iterator[Row]]:
    line, cells = first
    if not header.is_first_row(cells):
        return first, rows
    count = len(cells) - (not cells[-1].strip())
    return (line, [f"column {number + 1}" for number in range(count)]), chain([first], rows)


def sheet_tables(
    path: StrPath, file: io.BufferedReader, header: Header, limit: int
) -> Iterator[tuple[int, Table]]:
    """Each sheet of a workbook that has a header, with that header's score."""
    from edge.traces.tables.workbook import read_sheets  # Keeps zipfile and xml out of every start-up.

    for name, rows in read_sheets(path, file, min(limit, MAX_WORKBOOK_BYTES), MAX_COLUMNS):
        seen = list(islice(rows, HEADER_SEARCH_LINES))
        scores = [header.score(cells) for _, cells in seen]
        if score := max(scores, default=0):
            index = scores.index(score)
            headed = _headed(seen[index], chain(seen[index + 1 :], rows), header)
            yield score, Table(path, *headed, [cells for _, cells in seen[:index]], sheet=name)


def _best_sheet(path: StrPath, file: io.BufferedReader, header: Header, limit: int) -> Table:
    best_score, best = 0, None
    for score, table in sheet_tables(path, file, header, limit):
        if score == header.enough:
            return table
        if score > best_score:
            best_score, best = score, table
    if best is None:
        raise FileError(path, f"found no header on any sheet; expected {header.expected}", "row 1")
    return best
