"""What the user says of a file. It overrides the header."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from math import inf

from edge.body import AXES
from edge.traces.headings import meaning_of
from edge.traces.tables.cells import split_heading
from edge.traces.tables.opening import Header
from edge.traces.units import Unit

MAPPED = ("t", *AXES)
BY_HAND = "edge-ctl import --columns names them"


@dataclass(frozen=True)
class Hints:
    columns: Mapping[str, str] = field(default_factory=dict)
    """For any of `MAPPED`, a heading, or a column's number from 1."""
    units: Mapping[str, Unit] = field(default_factory=dict)
    rate: float | None = None
    part: str | None = None
    """Where other files hold the rest of the sensor: this file's quantity, unless its header names one."""
    device: str = ""
    """A part of the name of the one sensor that is wanted."""
    longest_s: float = inf
    """A recording that lasts longer is refused as soon as that shows."""

    @property
    def header(self) -> Header:
        named = {split_heading(name) for name in self.columns.values() if not name.isdecimal()}
        numbers = tuple(int(name) - 1 for name in self.columns.values() if name.isdecimal())
        example = "t=1,ax=2,ay=3,az=4" + (" for each of the files" if self.part else ",gx=5,gy=6,gz=7")
        return Header(
            lambda cell: split_heading(cell) in named or meaning_of(cell) is not None,
            4,
            f"t, then columns such as left_ankle_ax or acc_x; for any others, {BY_HAND}, as in {example}",
            () if named else numbers,
        )

    def wanted(self, names: Iterable[str]) -> list[str]:
        """Those that `device` picks: by the whole name, else by whole words, else by any part."""
        wanted, plain = re.escape(_plain(self.device)), {name: _plain(name) for name in names}
        patterns = (f"^{wanted}$", rf"\b{wanted}\b", wanted) if self.device else ("",)
        matches = ([name for name in plain if re.search(pattern, plain[name])] for pattern in patterns)
        return next(filter(None, matches), [])


def _plain(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", name.casefold()))
