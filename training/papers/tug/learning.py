"""Training one autoencoder classifier: a fold, a row of the grid, or the final one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge.body import Floats
from edge.inference.bundle import Bundle
from edge.reports.assessment.wavelet import RATE_HZ, SIDE, TASK, colour_image
from training.papers.shared.clinical import float_and_int8
from training.papers.tug.network import squared_error, through, train_autoencoder, train_classifier

DESCRIPTION = Bundle(name="tug-autoencoder", task=TASK, sites=(), rate_hz=RATE_HZ, window=SIDE)


@dataclass(frozen=True)
class Plan:
    units: tuple[int, ...]
    epochs: int


def ceiling_of(energies: Floats) -> float:
    """One colour scale for all images, so that a weak walk looks weak."""
    return max(float(np.quantile(energies, 0.99)), 1e-6)


def fit(energies: Floats, at_risk: NDArray[np.bool_], plan: Plan) -> Any:
    return train_classifier(colour_image(energies, ceiling_of(energies)), at_risk, plan.units, plan.epochs)


def run_fold(training: Floats, at_risk: NDArray[np.bool_], test: Floats, plan: Plan) -> dict[str, Floats]:
    """The probability of risk for each test image, from the float and the int8 form."""
    images = (colour_image(energies, ceiling_of(training)) for energies in (training, test))
    forms = float_and_int8(fit(training, at_risk, plan), DESCRIPTION, *images)
    return {form: outputs[0][:, 1] for form, outputs in forms.items()}


def run_grid_row(energies: Floats, first: int, seconds: Sequence[int], epochs: int) -> dict[int, float]:
    """The whole stack's reconstruction error for one first layer and each second layer. No label is used."""
    pixels = colour_image(energies, ceiling_of(energies)).reshape(len(energies), -1)
    encoder, decoder = train_autoencoder(pixels, first, 0, epochs, pixels)
    codes, errors = np.asarray(through(encoder, pixels)), {}
    for second in seconds:
        inner_encoder, inner_decoder = train_autoencoder(codes, second, 1, epochs, pixels)
        errors[second] = float(squared_error(pixels, through(inner_encoder + inner_decoder + decoder, codes)))
    return errors


def reconstruction_errors(energies: Floats, plan: Plan) -> dict[str, float]:
    """Shows whether the stack has learnt anything: a collapsed one does no better than the mean image."""
    pixels = colour_image(energies, ceiling_of(energies)).reshape(len(energies), -1)
    first, second = plan.units
    return {
        "mean_image": float(squared_error(pixels, pixels.mean(axis=0))),
        "stack": run_grid_row(energies, first, [second], plan.epochs)[second],
    }
