"""An open table: its header, then one pass over its rows, with errors that name the place."""

import logging
from collections.abc import Callable, Iterator, Mapping
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from edge.files import FileError, StrPath
from edge.traces.tables.cells import CellError, Parser, Row, quoted
from edge.traces.tables.delimited import DelimitedText

_ROWS_PER_BLOCK = 2048
_SAMPLE_ROWS = 16
_log = logging.getLogger(__name__)


class Table:
    def __init__(
        self,
        path: StrPath,
        header: Row,
        rows: Iterator[Row],
        above: list[list[str]],
        text: DelimitedText | None = None,
        sheet: str | None = None,
    ) -> None:
        self.path = path
        self.name = sheet or Path(path).stem
        self.above = above
        """The cells of the rows before the header."""
        self.titles = [",".join(cells) for cells in above]
        self.header_line, self._header_cells = header
        self.header = [" ".join(cell.split()) for cell in self._header_cells]
        while not self.header[-1]:
            self.header.pop()
        self.short_row: tuple[int, int] | None = None
        """The line and the cell count of the first row that `blocks` met with fewer cells than the header."""
        self.share_read: Callable[[], float] = lambda: 0.0
        self._text = text
        self.is_sheet = text is None
        self._rows = self._filled(rows)

    def place(self, line: int, column: int | None = None) -> str:
        place = f"{'row' if self.is_sheet else 'line'} {line}"
        if column is not None:
            place += f", column {self.header[column][:60].removeprefix('column ') or column + 1}"
        return place

    def error(self, cause: str, line: int, column: int | None = None) -> FileError:
        return FileError(self.path, cause, self.place(line, column))

    def warn(self, cause: str, line: int, column: int | None = None) -> None:
        _log.warning("%s", self.error(cause, line, column))

    def rows(self) -> Iterator[Row]:
        """The rows that hold something; none has a value beyond the header's last column."""
        return self._rows

    def peek(self) -> list[str]:
        """The next row's cells, left in place."""
        return next((cells for _, cells in self.peek_rows(1)), [])

    def peek_rows(self, count: int) -> list[Row]:
        assert count <= _SAMPLE_ROWS, "rows that are held here must be gone before the short cut is taken"
        rows = list(islice(self._rows, count))
        self._rows = chain(rows, self._rows)
        return rows

    def columns(self, parsers: Mapping[int, Parser]) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """Returns each row's line number, and an array with one column for each parser."""
        lines, values = zip(*self.blocks(parsers), strict=True)
        return np.concatenate(lines), np.concatenate(values)

    def blocks(
        self, parsers: Mapping[int, Parser]
    ) -> Iterator[tuple[NDArray[np.int64], NDArray[np.float64]]]:
        """As `columns`, some rows at a time. A last row that was cut off is left out."""
        block = list(islice(self._rows, _SAMPLE_ROWS))
        if not block:
            raise self.error("has a header but no rows", self.header_line)
        while block:
            if self._is_near_end():
                block += self._rows
                if self._is_cut(block, parsers):
                    self.warn("the last row is cut short and was left out", block.pop()[0])
            yield np.array([line for line, _ in block]), self._parse(block, parsers)
            yield from self._plain_blocks(parsers)
            block = list(islice(self._rows, _ROWS_PER_BLOCK))

    def _is_near_end(self) -> bool:
        return self._text is not None and len(self._text.peek(_SAMPLE_ROWS)) < _SAMPLE_ROWS

    def _plain_blocks(
        self, parsers: Mapping[int, Parser]
    ) -> Iterator[tuple[NDArray[np.int64], NDArray[np.float64]]]:
        """The short cut for clean files, several times quicker than going cell by cell."""
        text, width = self._text, len(self.header)
        if text is None or not all(parser.is_plain for parser in parsers.values()):
            return
        while (values := text.take_plain_block(width, _ROWS_PER_BLOCK, leave=_SAMPLE_ROWS)) is not None:
            yield np.arange(-len(values), 0) + text.lines_taken + 1, values[:, list(parsers)]

    def _filled(self, rows: Iterator[Row]) -> Iterator[Row]:
        width = len(self.header)
        for line, cells in rows:
            first = cells[0].strip() if cells else ""
            if not first and not "".join(cells).strip():
                continue
            is_comment = first.startswith("#") and (len(cells) < width or first[1:2] in ("", " "))
            if is_comment or cells == self._header_cells:
                continue
            if len(cells) > width and "".join(cells[width:]).strip():
                cause = f"has {len(cells)} cells but the header has {width}"
                raise self.error(f"{cause}; decimal commas need quotes, or ';' between cells", line)
            if self.is_sheet:
                cells += [""] * (width - len(cells))
            yield line, cells

    def _parse(self, block: list[Row], parsers: Mapping[int, Parser]) -> NDArray[np.float64]:
        rows = [cells for _, cells in block]
        needed = max(parsers) + 1
        if (shortest := min(map(len, rows))) < needed:
            line, cells = next(row for row in block if len(row[1]) < needed)
            cause = f"has {len(cells)} cells but the header has {len(self.header)}"
            raise self.error(f"{cause}; it starts with {quoted(cells[0])}", line)
        if shortest < len(self.header) and self.short_row is None:
            self.short_row = next((line, len(cells)) for line, cells in block if len(cells) == shortest)
        values = np.empty((len(rows), len(parsers)))
        for position, (column, parse) in enumerate(parsers.items()):
            try:
                values[:, position] = parse(list(map(itemgetter(column), rows)))
            except CellError as error:
                raise self.error(str(error), block[error.index][0], column) from None
        return values

    def _is_cut(self, block: list[Row], parsers: Mapping[int, Parser]) -> bool:
        if len(block) < 2:
            return False
        last = block[-1][1]
        earlier = [cells for _, cells in block[-_SAMPLE_ROWS:-1]]
        if len(last) < min(map(len, earlier)):
            return True
        column = len(last) - 1
        if column not in parsers:
            return False
        cell = last[column].strip()
        if not cell:
            return _ends_at_delimiter(last) and not any(map(_ends_at_delimiter, earlier))
        if cell[-1] in "+-.,eE":
            return True
        # A number with fewer decimals than all of those above it has lost its end.
        decimals = {_decimals(cells[column]) for cells in earlier if cells[column:] and cells[column]}
        return len(earlier) > 10 and len(decimals) == 1 and _decimals(cell) < decimals.pop()


def _ends_at_delimiter(cells: list[str]) -> bool:
    return [bool(cell.strip()) for cell in cells[-2:]] == [True, False]


def _decimals(cell: str) -> int:
    return len(cell.strip().replace(",", ".").partition(".")[2])
