"""The search for a root of margins with errors, on margins in closed form."""

import numpy as np
import pytest

from symrpa.boundaries.bracket import Reading, first_root

ERROR = 1e-4
MARGINS = {
    "straight": lambda p: [0.42 - p],
    "curved": lambda p: [np.tanh(20 * (0.42 - p))],
    "flat, then plunging": lambda p: [min(0.1 * np.exp(-40 * p), 10 * (0.42 - p))],
    "fading through zero": lambda p: [np.exp(-30 * p) - 2 * ERROR * p - ERROR / 10],
    "two, and one absent": lambda p: [np.nan, 0.45 - p, 0.1 * (0.42 - p)],
    "cubic": lambda p: [(0.42 - p) ** 3],
}


def search(margin, dear, flipped=False):
    def read(p):
        values = np.array(margin(1 - p if flipped else p))
        return Reading(p, values, np.full(len(values), ERROR), np.full(len(values), True), None)

    readings = []
    for p in np.linspace(0, 1, 7)[:: -1 if flipped else 1]:
        readings.append(read(p))
        if readings[-1].negative:
            break
    return first_root(readings, read, 1e-7, dear), readings


@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize("dear", [False, True])
@pytest.mark.parametrize("name", MARGINS)
def test_the_bar_spans_the_range_in_which_the_sign_is_unknown(name, dear, flipped):
    root, _ = search(MARGINS[name], dear, flipped)
    value = 1 - root.value if flipped else root.value
    p = np.r_[np.linspace(0, 1, 4001), 0.42 + np.linspace(-2e-3, 2e-3, 4001)]
    unknown = p[abs(np.array([np.nanmin(MARGINS[name](x)) for x in p])) <= ERROR]
    assert value - root.error <= unknown.min() + 1e-6 and unknown.max() - 1e-6 <= value + root.error
    assert root.error < 1.5 * np.ptp(unknown)


def test_a_straight_margin_takes_one_dear_reading():
    root, readings = search(MARGINS["straight"], dear=True)
    assert len(readings) == 5 and root.value == pytest.approx(0.42)


def test_a_root_is_not_extended_along_a_slope_that_the_errors_could_make():
    """One close reading, a hundred of its errors from the root, between rough ones that are both too steep."""

    def read(p):
        rough = abs(p - 0.42) > 1e-3
        value, error = (0.42 - p) * (1.05 if rough else 1), 0.1 * abs(0.42 - p) if rough else 1e-6
        return Reading(p, np.array([value]), np.array([error]), np.array([not rough]), None)

    root = first_root([read(p) for p in (0.3, 0.4, 0.4201, 0.44)], read, 1e-9, dear=True)
    assert abs(root.value - 0.42) < root.error < 2e-6


def test_a_sign_that_stays_unknown_is_no_certain_root():
    root, _ = search(lambda p: [np.exp(-20 * p)], dear=False)
    assert not root.certain and root.near < np.log(1 / ERROR) / 20 and root.value + root.error >= 1


def test_a_margin_that_jumps_across_zero_has_a_bar_as_wide_as_the_jump():
    """A smooth margin cannot jump, so its readings on one side are off by the jump."""
    root, _ = search(lambda p: [0.42 - p + (0.002 if p < 0.42 else -0.002)], dear=False)
    assert root.value == pytest.approx(0.42, abs=1e-5) and 0.002 < root.error < 0.01
