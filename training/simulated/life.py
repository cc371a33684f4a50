"""The generator of daily life as a data set, in which a kind of movement stands in for a person."""

import zlib

from edge.core.signal.resampler import RATE_HZ
from edge.simulation.life.day import live
from training.datasets import Recording
from training.simulated import LIFE


def recordings_of(kind: str, numbers: range, seed: int) -> list[Recording]:
    """With the kind as the person, dealing people into folds leaves whole kinds out."""
    return [
        Recording(
            dataset=LIFE,
            person=kind,
            name=f"{kind}/{number}",
            kind="near_fall" if kind == "stumbling" else "daily",
            activity=kind,
            trace=live([kind], (seed, zlib.crc32(kind.encode()), number), RATE_HZ),
        )
        for number in numbers
    ]
