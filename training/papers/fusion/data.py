"""Windows of both branches with the class of their wearer."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edge.body import Floats
from edge.errors import SoftfallError
from edge.reports.assessment.fusion import PRESSURE, fusion_windows, missing_sources
from edge.reports.assessment.tug import RISK_LIMIT_S
from training.datasets import Recording
from training.papers.shared.clinical import TUG_COLUMNS, label_of, number_of

_CLASS_NAMES = {
    "risk": ("low fall risk", "high fall risk"),
    "stroke": ("gait like the healthy group's", "gait like the stroke group's"),
    "tug_s": (f"TUG time up to {RISK_LIMIT_S} s", f"TUG time over {RISK_LIMIT_S} s"),
}
_WORDS = {"high": True, "yes": True, "low": False, "no": False}


@dataclass(frozen=True)
class Labelled:
    recordings: list[Recording]
    at_risk: NDArray[np.bool_]
    class_names: tuple[str, str]


@dataclass(frozen=True)
class Windows:
    values: Floats
    at_risk: NDArray[np.bool_]
    recording: NDArray[np.intp]

    def __getitem__(self, rows: NDArray[np.bool_]) -> "Windows":
        return Windows(self.values[rows], self.at_risk[rows], self.recording[rows])


def default_second_branch(recordings: Sequence[Recording]) -> tuple[str, ...]:
    """Plantar pressure, as in the paper; the belt stands in where nobody has it."""
    return (PRESSURE,) if any(not missing_sources(r.trace, [PRESSURE]) for r in recordings) else ("belt",)


def labelled_windows(
    recordings: Sequence[Recording], sources: Sequence[str], length: int, stride: int
) -> tuple[Labelled, Windows]:
    """Uses the first of the columns `risk`, `stroke` and `tug_s` that the labels hold."""
    column = next(
        (name for name in _CLASS_NAMES if any(_class(r, name) is not None for r in recordings)), None
    )
    if column is None:
        raise SoftfallError("the label table needs a column risk (high or low), or tug_s with TUG times")
    kept, classes, parts = [], [], []
    for recording in recordings:
        at_risk = _class(recording, column)
        if at_risk is None or missing_sources(recording.trace, sources):
            continue
        if len(windows := fusion_windows(recording.trace, sources, length, stride)):
            kept.append(recording)
            classes.append(at_risk)
            parts.append(windows)
    if len(set(classes)) < 2:
        raise SoftfallError(
            f"the data needs both classes of {column} among recordings with {', '.join(sources)}"
        )
    number = np.repeat(np.arange(len(kept)), [len(part) for part in parts])
    labelled = Labelled(kept, np.array(classes), _CLASS_NAMES[column])
    return labelled, Windows(np.concatenate(parts), labelled.at_risk[number], number)


def thinned(windows: Windows, per_recording: int) -> Windows:
    """At most `per_recording` windows from the middle of each recording, so that none outweighs the rest."""
    keep = np.zeros(len(windows.recording), bool)
    for number in np.unique(windows.recording):
        rows = np.flatnonzero(windows.recording == number)
        start = max(0, (len(rows) - per_recording) // 2)
        keep[rows[start : start + per_recording]] = True
    return windows[keep]


def _class(recording: Recording, column: str) -> bool | None:
    if column == "tug_s":
        seconds = number_of(recording, TUG_COLUMNS, "TUG time")
        return None if seconds is None else seconds > RISK_LIMIT_S
    value = label_of(recording, [column])
    if isinstance(value, str):
        value = _WORDS.get(value.lower(), value)
    if value not in (None, 0, 1):
        raise SoftfallError(f"{recording.name}: its {column} is {value!r}; write high or low, or 1 or 0")
    return None if value is None else bool(value)
