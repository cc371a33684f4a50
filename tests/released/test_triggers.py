"""Bundles that users already have give the fires that they gave when they were released."""

import json

import pytest

from tests.released import decisions

RELEASED = {
    release: json.loads((folder / "decisions.json").read_text())
    for release, folder in decisions.RELEASES.items()
}
pytestmark = [pytest.mark.parametrize("name", decisions.SITES), pytest.mark.parametrize("release", RELEASED)]


def assert_as_released(release, name, traces):
    for key, trace in traces.items():
        count, first_fire, highest = decisions.decided(release, name, trace)
        then = RELEASED[release][f"{name} {key}"]
        # Another processor's int8 kernels can differ by a step, and so by a tick.
        assert count == then[0], key
        assert first_fire == (then[1] and pytest.approx(then[1], abs=0.025)), key
        assert highest == pytest.approx(then[2], abs=0.02), key
        if then[3:]:
            expected = [t and pytest.approx(t, abs=0.025) for t in then[3:]]
            assert decisions.fired(release, name, trace) == expected, key


@pytest.fixture(scope="module")
def real(recordings):
    return decisions.real(recordings("sfu"))


def test_on_the_simulated_wearer(release, name):
    assert_as_released(release, name, decisions.simulated())


def test_on_real_falls_and_stumbles(release, name, real):
    assert_as_released(release, name, real)
