"""What gets played: recordings with their labels, or a simulated wearer."""

from collections.abc import Sequence
from dataclasses import dataclass

from edge.errors import SoftfallError
from edge.files import FileError
from edge.reports.scoring.recording import read_recording
from edge.simulation.wearer import STAND_THEN_FALL, simulate
from edge.traces import Trace
from edge.traces.labels import Kind, Label


@dataclass(frozen=True, eq=False)
class Trial:
    """Its trace starts at time 0, and holds only the sites that are played."""

    name: str
    trace: Trace
    kind: Kind = "daily"
    impact_t: float | None = None


def simulated_trials(sites: Sequence[str]) -> list[Trial]:
    fall = simulate(STAND_THEN_FALL, sites)
    walk = simulate((("stand", 1), ("walk", 6)), sites)
    return [
        Trial("simulated fall", fall.trace, "fall", fall.impact_t),
        Trial("simulated walk", walk.trace),
    ]


def load_trial(name: str, label: Label, sites: Sequence[str]) -> Trial:
    recording = read_recording(label, name)
    try:
        return Trial(name, recording.trace.select(sites), label.kind, recording.impact_t)
    except SoftfallError as error:
        raise FileError(label.trace, f"{error}; choose with --sites") from error
