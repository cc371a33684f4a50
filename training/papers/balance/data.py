"""Windows with the balance score of their wearer."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edge.body import ANKLES, Floats
from edge.errors import SoftfallError
from edge.reports.assessment.balance import balance_windows
from training.datasets import Recording
from training.papers.shared.clinical import label_of, number_of


@dataclass(frozen=True)
class Scale:
    name: str
    top: int
    columns: tuple[str, ...]


SCALES = {
    "berg": Scale("Berg Balance Scale", 56, ("berg", "berg_score", "berg_balance_scale", "bbs")),
    "mini-bestest": Scale("Mini-BESTest", 28, ("mini_bestest", "minibestest", "mini_best")),
}


@dataclass(frozen=True)
class Windows:
    values: Floats
    score: Floats
    person: NDArray[np.str_]
    recording: NDArray[np.intp]

    def __getitem__(self, rows: NDArray[np.bool_] | NDArray[np.intp]) -> "Windows":
        return Windows(self.values[rows], self.score[rows], self.person[rows], self.recording[rows])


def find_scale(recordings: Sequence[Recording], wanted: str) -> Scale:
    """The scale asked for, or with `auto` the first that the labels hold."""
    candidates = [scale for name, scale in SCALES.items() if wanted in ("auto", name)]
    for scale in candidates:
        if any(label_of(recording, scale.columns) is not None for recording in recordings):
            return scale
    columns = " or ".join(scale.columns[0] for scale in candidates)
    raise SoftfallError(f"the data has no balance scores; the label table needs a column named {columns}")


def scored_windows(recordings: Sequence[Recording], scale: Scale) -> tuple[list[Recording], Windows]:
    """The recordings that have a score and 10 s from an ankle, and their windows."""
    kept: list[Recording] = []
    rows = []
    for recording in recordings:
        score = number_of(recording, scale.columns, f"{scale.name} score", scale.top)
        ankles = [site for site in ANKLES if site in recording.trace.sites]
        windows = [window for site in ankles for window in balance_windows(recording.trace, site)[1]]
        if score is not None and windows:
            rows += [(window, score, recording.person, len(kept)) for window in windows]
            kept.append(recording)
    if not kept:
        raise SoftfallError(f"no recording has both a {scale.name} score and 10 s of data from an ankle")
    return kept, Windows(*(np.array(column) for column in zip(*rows, strict=True)))
