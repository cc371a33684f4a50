"""Time-frequency images of acceleration, the input of the TUG autoencoder."""

import numpy as np

from edge.body import Floats
from edge.reports.assessment.signals import longest_unbroken
from edge.samples import Trace

TASK = "tug-risk"
RATE_HZ = 45.0
RATIO = 7.0
FREQUENCIES_HZ = np.linspace(0.05, 5.0, 112)
SIDE = 28
BODY_AXES = {"vertical": 2, "mediolateral": 1, "anteroposterior": 0}
IMAGE_AXES = {**BODY_AXES, "yaw": 5}
"""The rate of turning can stand in for an acceleration."""
SHORTEST_S = 4.0


def wavelet_rows(trace: Trace, site: str) -> Floats | None:
    """A site's longest stretch without a gap, at `RATE_HZ`, or None if that is under `SHORTEST_S`."""
    rows = longest_unbroken(trace, site, RATE_HZ)[1]
    return rows if len(rows) >= SHORTEST_S * RATE_HZ else None


def morlet_energy(signal: Floats, columns: int) -> Floats:
    """Returns |signal * wavelet|² in (m/s²)²·s, a row for each frequency, averaged into `columns` times.

    The complex Morlet wavelets have unit energy and a centre frequency of `RATIO` times their width.
    """
    # Gravity would ring at both ends; the padding keeps the slowest wavelet from wrapping round.
    centred = signal - signal.mean()
    slowest_sigma_s = RATIO / (2 * np.pi * FREQUENCIES_HZ[0])
    size = 1 << int(len(signal) + 4 * slowest_sigma_s * RATE_HZ).bit_length()
    spectrum, bins_hz = np.fft.fft(centred, size), np.fft.fftfreq(size, 1 / RATE_HZ)
    energy = np.empty((len(FREQUENCIES_HZ), columns))
    for row, centre in enumerate(FREQUENCIES_HZ):
        sigma_hz = centre / RATIO
        wavelet = np.exp(-0.5 * ((bins_hz - centre) / sigma_hz) ** 2) / np.sqrt(sigma_hz * np.sqrt(np.pi))
        energy[row] = _bin_means(np.abs(np.fft.ifft(spectrum * wavelet)[: len(signal)]) ** 2, columns)
    return energy


def energy_map(rows: Floats, axis: str) -> Floats:
    """One body axis of rows at `RATE_HZ`, as 28x28 energies with the highest frequency on top."""
    energy = morlet_energy(rows[:, IMAGE_AXES[axis]], SIDE)
    return np.asarray(energy.reshape(SIDE, -1, SIDE).mean(axis=1)[::-1])


def colour_image(energy: Floats, ceiling: float) -> Floats:
    """Adds a last axis of red, green and blue from 0 to 1: the jet colour map, dark red at `ceiling`."""
    level = np.clip(energy / ceiling, 0, 1)[..., None]
    return np.asarray(np.clip(1.5 - np.abs(4 * level - np.array([3, 2, 1])), 0, 1), np.float32)


def _bin_means(values: Floats, count: int) -> Floats:
    total = np.concatenate([[0], np.cumsum(values)])
    edges = np.linspace(0, len(values), count + 1)
    return np.asarray(np.diff(np.interp(edges, np.arange(len(total)), total)) * count / len(values))
