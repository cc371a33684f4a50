import pytest

from edge.safety.wearing import Wearing, judge_wearing
from tests.edge.safety.parts.windows import shaken, window

STILL, FIDGETING, WAVED = (0.05, 0.01), (0.5, 0.2), (2.0, 1.0)


def see(wearing, t, movement, upright=False, striding=False):
    acceleration, rate = movement
    wearing.see(t, window(shaken(acceleration, 0, 0, rate, 0, 0)).later, upright, striding)


def taken_off():
    wearing = Wearing()
    see(wearing, 0, WAVED)
    wearing.take_off(1)
    return wearing


@pytest.mark.parametrize(
    ("movement", "upright", "seconds", "off"),
    [
        (STILL, False, 19, False),
        (STILL, False, 21, True),
        (STILL, True, 890, False),
        (STILL, True, 910, True),
        ((0.15, 0.01), False, 60, False),
        ((0.05, 0.03), False, 60, False),
    ],
)
def test_long_stillness_of_both_halves_means_taken_off(movement, upright, seconds, off):
    wearing = Wearing()
    for t in (5, 5 + seconds):
        see(wearing, t, movement, upright)
        judge_wearing([wearing], False, t)
    assert wearing.off_since == (5 + seconds if off else None)


def test_one_still_sensor_is_not_off_while_another_stirs():
    still, stirring = Wearing(), Wearing()
    for t in (0, 60):
        see(still, t, STILL)
        see(stirring, t, FIDGETING)
        judge_wearing([still, stirring], False, t)
    assert still.off_since is None


@pytest.mark.parametrize(
    ("movements", "upright", "worn"),
    [
        ([STILL, STILL], True, False),
        ([FIDGETING, STILL], True, True),
        ([FIDGETING], False, False),
        ([WAVED], True, False),
        ([WAVED, FIDGETING], True, True),
    ],
)
def test_it_is_worn_again_once_it_has_moved_and_is_calmly_upright(movements, upright, worn):
    wearing = taken_off()
    for t, movement in enumerate(movements, 2):
        see(wearing, t, movement, upright)
        judge_wearing([wearing], False, t)
    assert wearing.off_since == (None if worn else 1)


@pytest.mark.parametrize(
    ("other", "walking", "worn"), [(taken_off, False, False), (taken_off, True, True), (Wearing, False, True)]
)
def test_one_held_upright_is_not_worn_unless_someone_walks_or_wears_the_other(other, walking, worn):
    held, other = taken_off(), other()
    see(held, 2, FIDGETING, upright=True)
    see(other, 2, FIDGETING)
    judge_wearing([held, other], walking, 2)
    assert (held.off_since is None) == worn


def test_its_own_strides_show_it_worn_however_it_sits():
    wearing = taken_off()
    see(wearing, 2, WAVED, striding=True)
    judge_wearing([wearing], False, 2)
    assert wearing.off_since is None


@pytest.mark.parametrize(
    ("movement", "off"), [((0.2, 0.04), True), ((0.3, 0.04), False), ((0.2, 0.06), False)]
)
def test_only_a_sensor_with_both_halves_idle_is_left_behind_by_a_walker(movement, off):
    wearing = Wearing()
    for t in (1, 2):
        see(wearing, t, movement)
        judge_wearing([wearing], True, t)
    assert wearing.off_since == (1 if off else None)
