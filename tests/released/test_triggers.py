"""Bundles that users already have give the fires that they gave when they were released."""

import json

import pytest

from tests.released import decisions

RELEASED = json.loads((decisions.FOLDER / "decisions.json").read_text())


def assert_as_released(name, traces):
    for key, trace in traces.items():
        count, first_fire, highest = decisions.decided(name, trace)
        then = RELEASED[f"{name} {key}"]
        # Another processor's int8 kernels can differ by a step, and so by a tick.
        assert count == then[0], key
        assert first_fire == (then[1] and pytest.approx(then[1], abs=0.025)), key
        assert highest == pytest.approx(then[2], abs=0.02), key


@pytest.fixture(scope="module")
def real(recordings):
    return decisions.real(recordings("sfu"))


@pytest.mark.parametrize("name", decisions.SITES)
def test_on_the_simulated_wearer(name):
    assert_as_released(name, decisions.simulated())


@pytest.mark.parametrize("name", decisions.SITES)
def test_on_real_falls_and_stumbles(name, real):
    assert_as_released(name, real)
