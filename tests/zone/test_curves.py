"""The bands between their computed points, against spectra that are computed there."""

import numpy as np
import pytest
from support import abc, diblock, leibler

import symrpa
import symrpa.zone.bands as module
from symrpa.response.spectrum import spectrum


def drawn_at(axes, x, count):
    """The lowest values that the figure's lines have at x. Their legend says how many bands each stands for."""
    folds = {"single": 1, "twofold": 2, "threefold or more": 3}
    values = [
        np.interp(x, *line.T)
        for lines in axes.collections
        for line in lines.get_segments()
        for _ in range(folds[lines.get_label()])
        if line[0, 0] <= x < line[-1, 0]
    ]
    return np.sort(values)[:count]


def assert_true(found, every=1, tol=1e-3):
    """At a random place in each step, the figure is near a spectrum that is found afresh and more tightly.

    That spectrum has the error of the diagram's resolution, so only the rest of twice tol is allowed.
    """
    axes, count, random = found.plot().axes[0], found.eigenvalues.shape[1], np.random.default_rng(0)
    for n in np.flatnonzero(np.diff(found.distance))[::every]:
        share = random.uniform(0.2, 0.8)
        x, k = (values[n] + share * (values[n + 1] - values[n]) for values in (found.distance, found.k))
        values = spectrum(found.state, k, count + 4, tol / 20).values[:count]
        assert (abs(drawn_at(axes, x, count) - values) < (2 * tol - found.error) * np.maximum(1, abs(values))).all(), k


def blend():
    return symrpa.Melt([symrpa.Chain([("A", 0.5), ("B", 0.5)], 0.8), symrpa.Chain([("A", 0.5)], 0.2)], {"A-B": 14})


def test_cylinders_through_their_avoided_crossings():
    assert_true(symrpa.bands(diblock("hexagonal", 0.428, 10.9), "G-M-K-Kz", 24), every=2)


@pytest.mark.parametrize("melt", [blend, lambda: abc((0.3, 0.4, 0.3), (14, 14, 30))])
def test_layers_from_few_points_and_through_a_second_gamma(melt):
    found = symrpa.bands(symrpa.solve(melt(), "lamellar"), [[0, 1.5], "G", [1], [1.2, 1]], 7)
    assert len(found.k) == 7 and found.links.shape == (6, 4)
    assert_true(found)


def test_the_disordered_melt_follows_leibler():
    found = symrpa.bands(diblock("disordered", 0.4, 10), points=5)
    for line in found.plot().axes[0].lines[:-1]:
        k, values = ((x[1:] + x[:-1]) / 2 for x in line.get_data())
        np.testing.assert_allclose(values, (leibler(0.4, k) - 20) / 4, rtol=2e-3, atol=2e-3)


def test_a_band_that_a_point_overlooks_is_found_again(monkeypatch):
    state, solve = diblock("hexagonal", 0.428, 10.9), module._solve
    right = symrpa.bands(state, "G-M", 8, 4)

    def careless(job, k, near, *share):
        found = solve(job, k, near, *share)
        if np.array_equal(k, right.k[2]) and not share:
            found.values = found.values[[0, 1, 3, 3]]
        return found

    monkeypatch.setattr(module, "_solve", careless)
    np.testing.assert_allclose(symrpa.bands(state, "G-M", 8, 4).eigenvalues, right.eigenvalues, atol=1e-4)


def test_more_bands_than_have_modes_are_joined_by_chords():
    found = symrpa.bands(diblock("hexagonal", 0.4, 12, grid=12, tol=0.1), "G-M", 3, 70, method="dense")
    assert not found.curves and sum(len(lines.get_segments()) for lines in found.plot().axes[0].collections) > 100


@pytest.mark.slow
@pytest.mark.parametrize(
    ("phase", "f", "chiN", "every"), [("gyroid", 0.43, 12, 4), ("bcc", 0.448, 10.8, 3), ("hexagonal", 0.3, 20, 3)]
)
def test_default_diagrams(phase, f, chiN, every):
    assert_true(symrpa.bands(diblock(phase, f, chiN)), every)
