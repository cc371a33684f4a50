"""Delimited text, read a chunk at a time: row by row, or a block of plain numbers at once."""

import csv
import io
from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from edge.files import END_PADDING, FileError, StrPath, check_size
from edge.traces.tables.cells import Row

MAX_LINE_LENGTH = 65_536
_CHUNK_LENGTH = 262_144


class DelimitedText:
    def __init__(self, path: StrPath, text: io.TextIOWrapper, limit: int) -> None:
        self.delimiter = ","
        self.lines_taken = 0
        self._path = path
        self._text = text
        self._limit = limit
        self._length = 0
        self._ahead: deque[str] = deque()
        self._rewrite: Callable[[str], str] | None = None

    def rewrite_lines(self, rewrite: Callable[[str], str]) -> None:
        self._rewrite, self._ahead = rewrite, deque(map(rewrite, self._ahead))

    def peek(self, count: int) -> list[str]:
        while len(self._ahead) < count and self._read_chunk():
            pass
        return list(islice(self._ahead, count))

    def skip(self, count: int) -> None:
        for _ in range(count):
            self._ahead.popleft()
        self.lines_taken += count

    def rows(self) -> Iterator[Row]:
        reader = csv.reader(self._lines(), delimiter=self.delimiter, skipinitialspace=True)
        while True:
            line = self.lines_taken + 1
            try:
                cells = next(reader, None)
                if cells is None:
                    return
                if self.lines_taken > line and cells[-1].count("\n") > self.lines_taken - line:
                    raise csv.Error
            except csv.Error:
                raise FileError(self._path, "a quotation mark is never closed", f"line {line}") from None
            yield line, cells

    def take_plain_block(self, width: int, most: int, leave: int) -> NDArray[np.float64] | None:
        """Takes up to `most` lines if each is `width` bare numbers or blanks, but not the last `leave`."""
        lines = self.peek(most + leave)[:-leave]
        if not lines or not all(lines) or self.delimiter == " ":
            return None
        text, mark = "\n".join(lines) + "\n", self.delimiter
        if mark * 2 in text or mark + "\n" in text:
            for blank in (mark * 2, mark * 2, mark + "\n"):
                text = text.replace(blank, f"{mark}nan{blank[1]}")
            lines = text.split("\n")[:-1]
        try:
            values = np.loadtxt(lines, delimiter=mark, comments=None, ndmin=2)
        except ValueError:
            return None
        if values.shape != (len(lines), width) or np.isinf(values).any():
            return None
        self.skip(len(lines))
        return values

    def _lines(self) -> Iterator[str]:
        while self._ahead or self._read_chunk():
            self.lines_taken += 1
            yield self._ahead.popleft() + "\n"

    def _read_chunk(self) -> bool:
        chunk = self._text.read(_CHUNK_LENGTH) + self._text.readline(MAX_LINE_LENGTH + 1)
        self._length += len(chunk)
        check_size(self._path, self._length, self._limit)
        chunk = chunk.rstrip(END_PADDING)
        if not chunk:
            return False
        lines = chunk.removesuffix("\n").split("\n")
        if "\0" in chunk or max(map(len, lines)) > MAX_LINE_LENGTH:
            for number, line in enumerate(lines, self.lines_taken + len(self._ahead) + 1):
                if "\0" in line:
                    raise FileError(self._path, "holds binary data, not text", f"line {number}")
                if len(line) > MAX_LINE_LENGTH:
                    raise FileError(
                        self._path, f"is over {MAX_LINE_LENGTH} characters long", f"line {number}"
                    )
        self._ahead.extend(map(self._rewrite, lines) if self._rewrite else lines)
        return True
