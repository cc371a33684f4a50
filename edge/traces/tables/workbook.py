"""Reads the cell values of an xlsx workbook with the standard library, so the device needs no extra."""

import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import lru_cache
from typing import BinaryIO
from xml.etree.ElementTree import Element, ParseError, XMLPullParser

from edge.files import FileError, StrPath, check_size
from edge.traces.tables.cells import Row

_BUILT_IN_TIME_FORMATS = {str(number) for number in (*range(14, 23), 45, 46, 47)}
_FORMAT_LITERALS = re.compile(r'"[^"]*"|\\.|\[[^\]\[]{3,}\]')
_DAY_ZERO = datetime(1899, 12, 30)
_DAYS_TO_1904 = 1462
_CHUNK_BYTES = 65_536


def read_sheets(
    path: StrPath, file: BinaryIO, limit: int, max_columns: int
) -> Iterator[tuple[str, Iterator[Row]]]:
    """Each sheet's name, and its rows as text: times in ISO form, formulas as their last result."""
    with _damage_reported(path):
        archive = zipfile.ZipFile(file)
        if "xl/workbook.xml" not in archive.namelist():
            raise FileError(path, "is an archive but not an xlsx workbook; unpack it, or save it as CSV")
        check_size(path, sum(part.file_size for part in archive.infolist()), limit)
        workbook = _Workbook(path, archive, max_columns)
        yield from ((name, workbook.rows(part)) for name, part in workbook.sheet_parts())


@contextmanager
def _damage_reported(path: StrPath) -> Iterator[None]:
    try:
        yield
    except (
        ArithmeticError,
        EOFError,
        LookupError,
        ParseError,
        RuntimeError,
        ValueError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise FileError(path, f"is a damaged xlsx workbook ({error})") from error


class _Workbook:
    def __init__(self, path: StrPath, archive: zipfile.ZipFile, max_columns: int) -> None:
        self._path = path
        self._archive = archive
        self._max_columns = max_columns
        self._strings = [_rich_text(item) for item in self._elements("xl/sharedStrings.xml", "si")]
        self._time_styles = self._find_time_styles()
        settings = self._elements("xl/workbook.xml", "workbookPr")
        self._day_offset = _DAYS_TO_1904 * any(item.get("date1904") in ("1", "true") for item in settings)

    def sheet_parts(self) -> list[tuple[str, str]]:
        links = self._elements("xl/_rels/workbook.xml.rels", "Relationship")
        targets = {link.get("Id"): link.attrib["Target"] for link in links}
        parts = (
            (sheet.get("name", ""), posixpath.join("/xl", targets[value]).lstrip("/"))
            for sheet in self._elements("xl/workbook.xml", "sheet")
            for key, value in sheet.items()
            if key.endswith("}id")
        )
        return list(dict.fromkeys(parts))

    def rows(self, part: str) -> Iterator[Row]:
        number = 0
        with _damage_reported(self._path):
            for row in self._elements(part, "row"):
                number = int(row.get("r", number + 1))
                cells: list[str] = []
                for cell in row:
                    if text := self._text(cell):
                        column = _column_index(cell.get("r", "").rstrip("0123456789"))
                        if column >= self._max_columns:
                            cause = f"has more than {self._max_columns} columns"
                            raise FileError(self._path, cause, f"row {number}")
                        if column > len(cells):
                            cells += [""] * (column - len(cells))
                    if text or "r" not in cell.attrib:
                        cells.append(text)
                yield number, cells

    def _text(self, cell: Element) -> str:
        kind = cell.get("t", "n")
        if kind == "inlineStr":
            return "".join(map(_rich_text, cell))
        value = ""
        for child in cell:
            if child.tag.endswith("}v"):
                value = child.text or ""
        if value and kind == "s":
            return self._strings[int(value)]
        if value and kind == "b":
            return "true" if value == "1" else "false"
        if value and kind == "n" and cell.get("s") in self._time_styles:
            days = float(value)
            # Spreadsheets keep time to the millisecond; the digits after that are rounding noise.
            moment = _DAY_ZERO + timedelta(self._day_offset, milliseconds=round(days * 86_400_000))
            return (moment.time() if days < 1 else moment).isoformat(timespec="milliseconds")
        return value

    def _find_time_styles(self) -> set[str]:
        formats = _BUILT_IN_TIME_FORMATS | {
            item.attrib["numFmtId"]
            for item in self._elements("xl/styles.xml", "numFmt")
            if re.search("[dhsy]", _FORMAT_LITERALS.sub("", item.get("formatCode", "")[:255]).lower())
        }
        return {
            str(index)
            for styles in self._elements("xl/styles.xml", "cellXfs")
            for index, style in enumerate(styles)
            if style.get("numFmtId") in formats
        }

    def _elements(self, part: str, tag: str) -> Iterator[Element]:
        """Streams a part's elements of one name, in any namespace, emptying each after its turn."""
        if part not in self._archive.NameToInfo:
            return
        parser: XMLPullParser[Element] = XMLPullParser()
        suffix = "}" + tag
        with self._archive.open(part) as stream:
            while chunk := stream.read(_CHUNK_BYTES):
                parser.feed(chunk)
                for event in parser.read_events():
                    element = event[-1]
                    if isinstance(element, Element) and element.tag.endswith(suffix):
                        yield element
                        element.clear()
        parser.close()


def _rich_text(item: Element) -> str:
    return "".join(part.text or "" for part in (*item.iterfind("{*}t"), *item.iterfind("{*}r/{*}t")))


@lru_cache(maxsize=1024)
def _column_index(letters: str) -> int:
    index = 0
    for letter in letters[:4]:
        index = index * 26 + ord(letter) - ord("A") + 1
    return index - 1
