"""Splits and counts for the two papers that classify windows as fall or not."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge.errors import SoftfallError
from edge.outcome import wilson_interval
from quantize.drift import Agreement
from training.datasets import Recording

Mask = NDArray[np.bool_]

ANY_DRIFT = Agreement(limit=1.0)
"""For a fold's bundle: an evaluation reports int8 beside float, rather than stopping at a difference."""


@dataclass(frozen=True)
class Counts:
    caught: int = 0
    missed: int = 0
    false: int = 0
    quiet: int = 0

    @classmethod
    def of(cls, truth: Mask, decided: Mask) -> "Counts":
        cells = (truth & decided, truth & ~decided, ~truth & decided, ~truth & ~decided)
        return cls(*(int(cell.sum()) for cell in cells))

    @property
    def sensitivity(self) -> float:
        return self.caught / max(self.caught + self.missed, 1)

    @property
    def specificity(self) -> float:
        return self.quiet / max(self.quiet + self.false, 1)

    def summary(self) -> dict[str, Any]:
        falls, others = self.caught + self.missed, self.quiet + self.false
        return {
            **vars(self),
            "sensitivity": self.sensitivity,
            "sensitivity_95": wilson_interval(self.caught, falls),
            "specificity": self.specificity,
            "specificity_95": wilson_interval(self.quiet, others),
            "accuracy": (self.caught + self.quiet) / max(falls + others, 1),
            "balanced_accuracy": (self.sensitivity + self.specificity) / 2,
            "f1": 2 * self.caught / max(2 * self.caught + self.missed + self.false, 1),
        }


def usable(recordings: Sequence[Recording], sites: Sequence[str], *, need_all: bool) -> list[Recording]:
    """The recordings that have all of `sites`, or else any of them. Both classes must remain."""
    has = all if need_all else any
    kept = [r for r in recordings if sites and has(site in r.trace.sites for site in sites)]
    if len({r.kind == "fall" for r in kept}) < 2:
        raise SoftfallError(
            f"the data needs falls and other trials with {(' and ' if need_all else ' or ').join(sites)}; "
            "choose other sites with --set sites="
        )
    return kept


def best_threshold(values: NDArray[np.floating], truth: Mask) -> float:
    """The cut on one number with the best balanced accuracy: the trivial baseline."""
    cuts = np.quantile(values, np.linspace(0, 1, 201))
    counts = [Counts.of(truth, values >= cut) for cut in cuts]
    return float(cuts[np.argmax([count.sensitivity + count.specificity for count in counts])])
