"""How much each axis moves in three bands, and a linear model on that whose penalty inner folds choose."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import convolve1d
from sklearn.linear_model import Lasso, OrthogonalMatchingPursuit, Ridge
from sklearn.model_selection import GroupKFold

from edge.body import Floats

_TURNING_S, _STEPPING_S = 1.0, 0.125
_INNER_FOLDS = 7
PENALTIES = {
    "ridge": [Ridge(alpha) for alpha in np.geomspace(1, 300, 6)],
    "lasso": [Lasso(alpha) for alpha in np.geomspace(0.02, 0.5, 6)],
    "a few features": [OrthogonalMatchingPursuit(n_nonzero_coefs=count) for count in (1, 2, 3)],
}


class Linear(NamedTuple):
    weights: Floats
    bias: float

    def __call__(self, features: Floats) -> Floats:
        return np.asarray(features @ self.weights + self.bias)


def band_filters(rate_hz: float) -> Floats:
    """Band by tap: turning and leaning, stepping, and the quicker trembling and jolts."""
    slow, middle = (round(seconds * rate_hz) // 2 for seconds in (_TURNING_S, _STEPPING_S))
    lags = np.abs(np.arange(-slow, slow + 1))
    means = [(lags <= reach) / (2 * reach + 1) for reach in (slow, middle, 0)]
    return np.diff(means, axis=0, prepend=0)


def spreads(rows: Floats, rate_hz: float) -> Floats:
    """Each band's and axis's mean distance from its mean. Time is the last axis but one."""
    centred = rows - rows.mean(axis=-2, keepdims=True)
    bands = (convolve1d(centred, taps, axis=-2, mode="constant") for taps in band_filters(rate_hz))
    return np.concatenate([np.abs(band).mean(axis=-2) for band in bands], axis=-1)


def fit_linear(features: Floats, targets: Floats, people: ArrayLike, penalty: str = "") -> Linear:
    """With the penalty, of one kind or of any, that errs least on people left out of these."""
    candidates = PENALTIES[penalty] if penalty else [each for kind in PENALTIES.values() for each in kind]
    if (count := min(len(np.unique(people)), _INNER_FOLDS)) < 2:
        return Linear(np.zeros(features.shape[1]), float(np.median(targets)))
    folds = list(GroupKFold(count).split(features, groups=people))

    def error(candidate: Ridge) -> float:
        guesses = (_fit(candidate, features[known], targets[known])(features[out]) for known, out in folds)
        return sum(
            float(np.abs(guess - targets[out]).sum()) for guess, (_, out) in zip(guesses, folds, strict=True)
        )

    return _fit(min(candidates, key=error), features, targets)


def _fit(model: Ridge, features: Floats, targets: Floats) -> Linear:
    mean, spread, scale = features.mean(axis=0), features.std(axis=0).clip(min=1e-6), targets.std() or 1.0
    with warnings.catch_warnings(action="ignore"):  # fewer people than features, or no need of a second one
        model.fit((features - mean) / spread, targets / scale)
    weights = model.coef_ * scale / spread
    return Linear(weights, float(model.intercept_ * scale - mean @ weights))
