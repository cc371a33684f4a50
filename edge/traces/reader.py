"""Reads a trace file, however it was saved."""

import logging
import os
import sys
from collections.abc import Callable
from math import inf
from typing import TypeVar

from edge.files import FileError, StrPath
from edge.samples import Trace
from edge.traces import streams
from edge.traces.exports import as_body_streams
from edge.traces.hints import Hints
from edge.traces.spool import LongTrace

Read = TypeVar("Read")


def read_trace(path: StrPath, longest_s: float = inf) -> Trace:
    """Reads CSV, xlsx or a sensor app's export. Time counts from the first sample.

    Raises `FileError` with the place and the cause. What it had to assume or leave out is logged.
    A trace that lasts over `longest_s` is refused as soon as that shows.
    """
    try:
        return open_trace(path, streams.MAX_TRACE_BYTES, longest_s).whole()
    except MemoryError:
        raise FileError(path, "does not fit in this computer's memory; split it") from None


def open_trace(path: StrPath, limit: int = streams.MAX_STREAMED_BYTES, longest_s: float = inf) -> LongTrace:
    """As `read_trace`, for a recording of any length. All of it is checked before any is given out."""
    contents = streams.read_streams(path, Hints(longest_s=longest_s), limit)
    if contents.is_export:
        return LongTrace(as_body_streams(path, contents))
    spools = {name: samples.spool for name, samples in contents.streams.items()}
    return LongTrace(spools, body_axes=contents.body_axes)


def read_with_warnings(
    path: StrPath, read: Callable[[StrPath], Read], quiet: bool = False
) -> tuple[Read, list[str]]:
    """Also returns the reader's warnings, for a report to pass on to whoever is sent it."""
    logger, kept = logging.getLogger("edge"), _WarningList()
    logger.addHandler(kept)
    try:
        trace = read(path)
    finally:
        logger.removeHandler(kept)
    for warning in () if quiet else kept.messages:
        print(warning, file=sys.stderr)
    return trace, [warning.removeprefix(f"{os.fspath(path)}: ") for warning in kept.messages]


class _WarningList(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())
