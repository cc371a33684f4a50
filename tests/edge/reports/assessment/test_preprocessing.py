import numpy as np
import pytest

from edge.reports.assessment import balance, fusion, wavelet
from edge.reports.assessment.signals import longest_unbroken, resample
from edge.samples import Trace
from edge.simulation.wearer import simulate


def tone(hz, rate=200, seconds=30, site="right_ankle"):
    t = np.arange(0, seconds, 1 / rate)
    return Trace(t, {site: np.sin(2 * np.pi * hz * t)[:, None].repeat(6, axis=1)})


@pytest.mark.parametrize("rate", [18, 50, 128, 200])
def test_any_rate_gives_the_same_rows(rate):
    trace = tone(1, rate)
    rows = resample(trace, trace.imu["right_ankle"], 40)[1:1000, 0]
    assert rows == pytest.approx(np.sin(2 * np.pi * np.arange(1, 1000) / 40), abs=0.02)


def test_vibration_does_not_alias_into_gait():
    trace = tone(41)
    assert np.abs(resample(trace, trace.imu["right_ankle"], 40)[1:-1]).max() < 0.05


def test_nothing_is_invented_across_a_gap():
    trace = tone(1, seconds=40)
    trace.imu["right_ankle"][(trace.t > 12) & (trace.t < 14)] = np.nan
    assert balance.balance_windows(trace, "right_ankle")[0].tolist() == [0, 700, 1050]
    t, rows = longest_unbroken(trace, "right_ankle", 40)
    assert t[0] == pytest.approx(14, abs=0.05) and np.isfinite(rows).all()


def test_a_site_without_samples_has_no_windows():
    trace = tone(1)
    trace.imu["right_ankle"][:] = np.nan
    assert len(balance.balance_windows(trace, "right_ankle")[1]) == 0
    assert wavelet.wavelet_rows(trace, "right_ankle") is None


def test_an_image_row_is_half_a_second():
    window = np.arange(2400.0).reshape(400, 6)
    assert (balance.as_images(window)[3] == window[60:80]).all()


def test_the_left_leg_is_mirrored():
    left, right = (balance.balance_windows(tone(1, site=s), s)[1] for s in ("left_ankle", "right_ankle"))
    assert (left == right * [1, -1, 1, -1, 1, -1]).all()


def test_the_reference_is_five_from_gravity_either_way():
    rows = np.zeros((4, 6))
    rows[:, 2] = 4.7, 4.9, 14.7, 14.9
    assert balance.reference_moments(rows).tolist() == [True, False, False, True]


def test_pressure_needs_both_feet_and_no_unit():
    walk = simulate([("walk", 4)]).trace
    load = np.random.default_rng(0).random((len(walk.t), 4))
    small, large = (Trace(walk.t, walk.imu, {"left": load * k, "right": load * k}) for k in (1, 1000))
    windows = [fusion.fusion_windows(trace, ["left_ankle", "pressure"], 50, 25) for trace in (small, large)]
    assert windows[0].shape == (7, 50, 14)
    np.testing.assert_allclose(*windows, rtol=1e-5)
    one_foot = Trace(walk.t, walk.imu, {"left": load})
    assert fusion.missing_sources(one_foot, ["left_ankle", "belt", "pressure"]) == ["belt", "pressure"]


@pytest.mark.parametrize("row", [0, 20, 111])
def test_energy_equals_a_direct_convolution_with_the_papers_wavelet(row):
    signal = np.random.default_rng(0).normal(size=450)
    signal -= signal.mean()
    hz = wavelet.FREQUENCIES_HZ[row]
    sigma, t = 7 / (2 * np.pi * hz), np.arange(-449, 450) / wavelet.RATE_HZ
    morlet = np.exp(-(t**2) / (2 * sigma**2) + 2j * np.pi * hz * t) / np.sqrt(sigma * np.sqrt(np.pi))
    direct = np.abs(np.convolve(signal, morlet, "valid") / wavelet.RATE_HZ) ** 2
    np.testing.assert_allclose(wavelet.morlet_energy(signal, 450)[row], direct, atol=direct.max() * 1e-3)


def test_a_tone_is_red_at_its_own_frequency():
    energy = wavelet.energy_map(wavelet.wavelet_rows(tone(2), "right_ankle"), "vertical")
    image = wavelet.colour_image(energy, energy.max())
    assert image.shape == (28, 28, 3)
    assert energy[:, 14].argmax() in (16, 17)
    assert image[energy[:, 14].argmax(), 14].argmax() == 0 and image[0, 14].argmax() == 2
