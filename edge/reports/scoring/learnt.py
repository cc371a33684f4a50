"""Lets a bundle know the recordings that it learnt from, without holding anything of them."""

import hashlib
from collections.abc import Iterable

import numpy as np

from edge.inference.bundle import Bundle
from edge.samples import Trace

LEARNT_KEY = "learnt_recordings"
"""In a bundle's `scores`: the fingerprints, joined by spaces."""
_DIGEST_BYTES = 4  # with 5,000 learnt, one new recording in a million is taken for one of them


def fingerprints(trace: Trace) -> set[str]:
    """One for each site. It is made of the places of the extremes, so it outlasts renaming, rounding, other
    units and other axes. It does not outlast cutting or resampling.
    """
    found = set()
    for site in trace.sites:
        values = trace.site(site)[1]
        if len(values) > 1:
            force, turn = values[:, :3], values[:, 3:]
            sizes = [np.linalg.norm(x, axis=1) for x in (force, turn, *np.diff([force, turn], axis=1))]
            places = [len(values), int(sizes[0].argmin()), *(int(size.argmax()) for size in sizes)]
            found.add(hashlib.blake2s(str(places).encode(), digest_size=_DIGEST_BYTES).hexdigest())
    return found


def as_stored(learnt: Iterable[str]) -> dict[str, str]:
    return {LEARNT_KEY: " ".join(sorted(set(learnt)))}


def learnt_by(bundle: Bundle) -> frozenset[str] | None:
    """None for a bundle that does not say."""
    stored = bundle.scores.get(LEARNT_KEY)
    return frozenset(stored.split()) if isinstance(stored, str) else None


def learnt_warning(model: str, learnt: int, trials: int) -> str:
    return (
        f"{model} learnt from {learnt} of these {trials} trials, so its figures here flatter it. "
        "They do not show how it does on new people."
    )
