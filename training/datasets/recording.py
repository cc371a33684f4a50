"""One labelled trial, whichever data set it comes from."""

from dataclasses import dataclass, field, replace
from typing import Any

from edge.trace import Trace
from edge.traces.impact import find_impact
from edge.traces.labels import Kind


@dataclass(frozen=True, eq=False)
class Recording:
    """A trace in the body frame that starts at t = 0. Only a fall has impact and peak times.

    `name` is unique within the data set; `labels` holds whatever else the publisher gives.
    """

    dataset: str
    person: str
    name: str
    kind: Kind
    activity: str
    trace: Trace
    impact_t: float | None = None
    peak_t: float | None = None
    labels: dict[str, Any] = field(default_factory=dict)

    def with_derived_impact(self) -> "Recording":
        """Fill in a fall's impact and peak times from the belt."""
        if self.kind != "fall" or "belt" not in self.trace.sites:
            return self
        impact_t, peak_t = find_impact(*self.trace.site("belt"))
        return replace(self, impact_t=impact_t, peak_t=peak_t)
