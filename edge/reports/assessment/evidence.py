"""What an assessment bundle records about itself: its measured error, and the recordings it is good for."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from edge.body import ANKLES
from edge.errors import SoftfallError
from edge.inference.bundle import Bundle
from edge.samples import Trace

VERSION = 1
PLACEMENTS = ("standard", "feet", "pocket")
"""`feet`: the ankle columns come from the feet. `pocket`: the belt columns come from a trouser pocket."""


@dataclass(frozen=True)
class Evidence:
    """One score of the int8 model on people left out of training, beside its trivial baseline."""

    measure: str
    unit: str
    value: float
    low: float
    high: float
    baseline: float
    baseline_method: str
    people: int
    beats_baseline: bool
    """Whether the model is ahead in 95% of bootstrap draws of the people."""

    def __str__(self) -> str:
        value, low, high, baseline = map(self.amount, (self.value, self.low, self.high, self.baseline))
        return (
            f"{self.measure} {value} (95% interval {low} to {high}) on {self.people} people left out, "
            f"against {baseline} for {self.baseline_method}"
        )

    def amount(self, number: float) -> str:
        return f"{number:.1%}" if self.unit == "share" else f"{number:.2f} {self.unit}"


@dataclass(frozen=True)
class Domain:
    """The recordings that a model learnt from."""

    activity: str
    placement: str
    shortest_s: float
    longest_s: float
    least_motion_rad_s: float
    most_swing_share: float = 1.0


@dataclass(frozen=True)
class Card:
    domain: Domain
    evidence: Mapping[str, Evidence]
    details: Mapping[str, Any]
    """What the task needs besides: the name of a scale, of the classes, of an axis."""

    def as_settings(self) -> dict[str, Any]:
        return {"assessment_version": VERSION, **asdict(self)}

    @classmethod
    def of(cls, bundle: Bundle) -> "Card":
        stored = bundle.settings
        if (version := stored.get("assessment_version")) != VERSION:
            raise SoftfallError(
                f"model {bundle.name}: assessment version {version}, but this softfall reads {VERSION}"
            )
        try:
            evidence = {name: Evidence(**fields) for name, fields in stored["evidence"].items()}
            return cls(Domain(**stored["domain"]), evidence, stored["details"])
        except (KeyError, TypeError) as error:
            raise SoftfallError(f"model {bundle.name}: its assessment card is malformed ({error})") from error


def place_of(site: str, placement: str) -> str:
    """Where on the body a site's columns were recorded."""
    if site in ANKLES:
        return "foot" if placement == "feet" else "ankle"
    return "trouser pocket" if placement == "pocket" else "belt"


def swing_share(trace: Trace, site: str) -> float:
    """The rotation that is forward and back: most of a walking leg's, and little of a turning one's."""
    rotation = trace.site(site)[1][:, 3:]
    variances = rotation.var(axis=0) if len(rotation) else np.zeros(3)
    return float(variances[1] / max(variances.sum(), 1e-9))


def motion(trace: Trace, site: str) -> float:
    """Mean angular speed in rad/s."""
    rotation = trace.site(site)[1][:, 3:]
    return float(np.linalg.norm(rotation, axis=1).mean()) if len(rotation) else 0.0
