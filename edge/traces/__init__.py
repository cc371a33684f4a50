"""Recordings in memory and on disk."""

from edge.samples import Trace
from edge.traces.reader import read_trace
from edge.traces.writer import TraceWriter, write_trace

__all__ = ["Trace", "TraceWriter", "read_trace", "write_trace"]
