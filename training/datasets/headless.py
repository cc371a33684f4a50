"""Rows of numbers with no usable header, as SisFall and UMAFall publish them."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from edge.body import Floats
from edge.files import MB, FileError, read_text
from edge.traces.tables.cells import quoted

_MAX_BYTES = 50 * MB


def read_rows(path: Path, delimiter: str, width: int) -> tuple[list[str], Floats]:
    """Returns the `%` comment lines, and the rows. Any row that is not `width` numbers is an error."""
    lines = [line.strip("; \t") for line in read_text(path, _MAX_BYTES).split("\n")]
    rows = [line for line in lines if line and line[0] != "%"]
    if not rows:
        raise FileError(path, "has no samples")
    with suppress(ValueError):
        return [line for line in lines if line[:1] == "%"], _parse(rows, delimiter, width)
    # Halving finds the first bad row in about twice the time of one pass.
    while len(rows) > 1:
        half = len(rows) // 2
        try:
            _parse(rows[:half], delimiter, width)
            rows = rows[half:]
        except ValueError:
            rows = rows[:half]
    raise FileError(path, f"{quoted(rows[0])} is not {width} numbers", f"line {lines.index(rows[0]) + 1}")


def _parse(rows: list[str], delimiter: str, width: int) -> Floats:
    values = np.loadtxt(rows, delimiter=delimiter, comments=None, ndmin=2)
    if values.shape[1] != width or not np.isfinite(values).all():
        raise ValueError
    return values
