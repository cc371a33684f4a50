"""Plays a trigger simulated walks and falls, to catch one that fires at anything or at nothing.

Passing says nothing of accuracy, so the limits are wide: any trigger of some use is far inside them.
"""

from collections.abc import Sequence

from edge.core.detector import Detector
from edge.errors import SoftfallError
from edge.samples import Trace
from edge.simulation.life.day import live
from edge.simulation.wearer import simulate

_ORDINARY = ("walking", "pottering", "stairs", "chair")
_PEOPLE = 3  # for each kind of movement, and for the falls
_MOST_FIRING = 0.25  # of the ordinary movements; the shipped triggers fire in none


def screen(detector: Detector) -> None:
    def firing(traces: Sequence[Trace]) -> int:
        return sum(any(decision.fire for decision in detector.replay(trace)) for trace in traces)

    name, sites, seeds = detector.models[0].bundle.name, detector.sites, range(_PEOPLE)
    walks = [simulate((("stand", 2), ("walk", 8), ("stand", 1)), sites, seed=seed).trace for seed in seeds]
    ordinary = walks + [live([kind], seed) for kind in _ORDINARY for seed in seeds]
    if (fired := firing(ordinary)) > _MOST_FIRING * len(ordinary) or firing(walks) == len(walks):
        raise SoftfallError(
            f"model {name} fires in {fired} of {len(ordinary)} simulated walks and other ordinary movements, "
            "so it would knock its wearer down"
        )
    falls = [simulate((("stand", 5), ("fall", 1)), sites, seed=seed).trace for seed in seeds]
    if not firing(falls):
        raise SoftfallError(
            f"model {name} fires in none of {len(falls)} simulated falls, so it would not protect"
        )
