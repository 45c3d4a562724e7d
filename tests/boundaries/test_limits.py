"""Limits of stability, folds and crossings, against the paper and against verdicts beside them."""

import numpy as np
import pytest
from support import abc, diblock

import symrpa
from symrpa import Chain, Melt, Solvent
from symrpa.parameters import varied
from symrpa.response.wavevector import point_name


@pytest.mark.slow
def test_both_limits_of_cylinders():
    state = diblock("hexagonal", 0.45, 10.9)
    low, high = (symrpa.spinodal(state, "f", 0.45, stop) for stop in (0.427, 0.49))
    assert (low.kind, low.value) == ("mode", pytest.approx(0.428, abs=0.002)) and low.error < 2e-4
    assert low.mode.k == pytest.approx([1 / 3, 1 / 3, 3.9], abs=0.03)
    assert high.value == pytest.approx(0.478, abs=0.002) and high.mode.degeneracy == 2 and not high.mode.k.any()
    finer = symrpa.spinodal(diblock("hexagonal", 0.45, 10.9, tol=1e-6), "f", 0.45, 0.427, k=low.mode.k)
    assert abs(finer.value - low.value) < low.error + finer.error


@pytest.mark.slow
def test_the_gyroids_limits():
    state = diblock("gyroid", 0.39, 12)
    at_gamma, anywhere = (symrpa.spinodal(state, "f", 0.39, 0.37, k=k) for k in ("G", None))
    assert (at_gamma.value, at_gamma.mode.irrep) == (pytest.approx(0.3745, abs=0.002), "T2g")
    assert (
        anywhere.value == pytest.approx(0.3757, abs=0.002) and point_name(state, anywhere.mode.k) == "between P and H"
    )
    assert anywhere.value - at_gamma.value > anywhere.error + at_gamma.error


@pytest.mark.slow
def test_a_sign_is_unknown_only_when_no_rung_could_tell_it():
    """In each of these, an error that was raised after the climb once hid a sign that a higher rung shows."""
    assert symrpa.spinodal(diblock("gyroid", 0.355, 13), "f", 0.355, 0.325).error < 3e-4
    loose = symrpa.spinodal(diblock("gyroid", 0.385, 15, tol=0.01), "f", 0.385, 0.25)
    assert abs(loose.value - 0.30364) < loose.error + 4e-5 < 1e-3


@pytest.mark.slow
def test_folds():
    end = symrpa.spinodal(diblock("gyroid", 0.49, 12, tol=0.01), "f", 0.49, 0.55, fold_only=True)
    assert (end.kind, end.value) == ("fold", pytest.approx(0.52, abs=0.002))
    fading = symrpa.spinodal(diblock("lamellar", 0.5, 12), "chiN", 12, 9)
    assert (
        fading.kind == "fold" and abs(fading.value - 10.49487) < fading.error < 0.01 and "disordered" in fading.meaning
    )


@pytest.mark.slow
def test_layers_in_a_fixed_cell_buckle_as_soon_as_they_are_stretched():
    state = diblock("lamellar", 0.5, 16, cell=diblock("lamellar", 0.5, 15, tol=1e-5).cell.lengths, relax=False)
    limit = symrpa.spinodal(state, "chiN", 16, 13)
    assert abs(limit.value - 15) < limit.error < 0.02 and "undulation" in limit.meaning


def test_a_limit_from_a_fixed_cell_without_stress():
    free = diblock("lamellar", 0.5, 15)
    state = symrpa.solve(free.melt, free, relax=False)
    assert symrpa.spinodal(state, "chiN", 15, 16).value is None
    limit = symrpa.spinodal(state, "chiN", 15, 14)
    assert abs(limit.value - 15) < limit.error < 0.02


def test_a_limit_is_the_first_one_though_the_mode_changes_its_nature():
    """Long and short diblocks demix where F(phi) has its inflection. The mode is at k → 0, where it turns into a
    translation branch, and no candidate at the start foretells it."""

    def melt(phi):
        return Melt([Chain([("A", 0.5), ("B", 0.5)], 1 - phi), Chain([("A", 0.1), ("B", 0.1)], phi)], {"A-B": 40})

    limit = symrpa.spinodal(symrpa.solve(melt(0.3), "lamellar", tol=0.01), "phi.2", 0.3, 0.8)
    phi = limit.value + np.linspace(-0.008, 0.008, 5)
    energies = [symrpa.solve(melt(x), limit.state, grid=48, steps=100, tol=1e-5).free_energy for x in phi]
    assert np.roots(np.polyder(np.polyfit(phi, energies, 3), 2)) == pytest.approx(limit.value, abs=3e-4)
    assert "demixes" in limit.meaning


def test_a_grid_that_grows_too_coarse_on_the_way_makes_no_limit():
    state = symrpa.solve(abc((0.496, 0.15, 0.354), (15.1, 5, 16)), "lamellar", tol=3e-3)
    limit = symrpa.spinodal(state, "chiN.B-C", 5, 60)
    assert limit.value is None and limit.state.grid > state.grid
    coarse = symrpa.solve(limit.state.melt, limit.state, grid=state.grid)
    assert symrpa.modes(coarse, (0, 1.1), 1).eigenvalues[0] < 0


@pytest.mark.slow
def test_the_error_of_a_limit_covers_a_margin_that_fades_slowly():
    """Swollen layers hardly feel each other, so the mode at X is far smaller than the pinning of a coarse grid."""
    melt = Melt([Chain([("A", 0.452), ("B", 0.548)], 0.95), Solvent("B", 0.143, 0.05)], {"A-B": 22.36})
    limit = symrpa.spinodal(symrpa.solve(melt, "lamellar", core="A", tol=3e-3), "phi.2", 0.05, 0.8)
    phi = limit.value + np.linspace(-0.01, 0.01, 7)
    states = [symrpa.solve(varied(melt, {"phi.2": x}), limit.state, grid=128, steps=150, tol=1e-7) for x in phi]
    potentials = [state.mu[1] / 0.143 - state.mu[0] for state in states]  # F′(φ)
    roots = np.roots(np.polyder(np.polyfit(phi - limit.value, potentials, 5)))
    assert abs(roots).min() < limit.error < 0.05 and "demixes" in limit.meaning


def test_equilibrium_boundaries_at_chin_15():
    """Interpolated from PSCF's published sweeps."""
    for one, other, start, stop, expected in (
        ("gyroid", "lamellar", 0.39, 0.41, 0.4026),
        ("gyroid", "hexagonal", 0.38, 0.36, 0.3684),
        ("hexagonal", "bcc", 0.31, 0.29, 0.2998),
    ):
        found = symrpa.crossing(
            diblock(one, start, 15, tol=0.01), diblock(other, start, 15, tol=0.01), "f", start, stop
        )
        assert found.kind == "crossing" and found.value == pytest.approx(expected, abs=0.001)


def test_a_limit_as_a_curve_and_ranges_without_one():
    curve = symrpa.spinodal_curve(diblock("disordered", 0.5, 10), "chiN", 10, 20, "f", [0.5, 0.4, 0.3])
    assert curve.values == pytest.approx([10.495, 11.344, 14.635], abs=2e-3)
    assert symrpa.spinodal(diblock("lamellar", 0.5, 15), "b.A", 1, 1.1).value is None
    assert symrpa.spinodal(diblock("disordered", 0.5, 10), "chiN", 10, 9).value is None
    with pytest.raises(symrpa.InputError, match="unstable already"):
        symrpa.spinodal(diblock("bcc", 0.448, 10.8), "chiN", 10.8, 10.7, k="G")


def two_diblocks(first, second, phi, chi):
    chains = [Chain([("A", a), ("B", b)], share) for (a, b), share in ((first, phi), (second, 1 - phi))]
    return Melt(chains, {"A-B": chi})


@pytest.mark.slow
def test_the_bar_of_a_crossing_holds_though_a_coarse_grid_is_right_by_accident():
    melt = two_diblocks((0.202, 0.798), (0.265, 0.439), 0.723, 33.86)
    phases = [symrpa.solve(melt, name, core="A") for name in ("hexagonal", "lamellar")]
    found = symrpa.crossing(*phases, "f", 0.202, 0.352)
    signs = []
    for f in (found.value - found.error, found.value + found.error):
        cylinders, layers = (
            symrpa.solve(varied(melt, {"f": f}), phase, grid=64, steps=200, tol=1e-7) for phase in phases
        )
        signs.append(np.sign(cylinders.free_energy - layers.free_energy))
    assert signs == [-1, 1] and found.error < 1e-4


def test_a_crossing_names_the_phase_whose_branch_ends_first():
    phases = [symrpa.solve(symrpa.diblock(0.38, 13), name) for name in ("lamellar", "hexagonal")]
    with pytest.raises(symrpa.ConvergenceError, match=r"lamellar could not be followed beyond f = 0\.3.*shorter range"):
        symrpa.crossing(*phases, "f", 0.38, 0.2)


@pytest.mark.slow
def test_a_limit_so_near_a_fold_that_a_finer_rung_has_no_solution_beyond_it():
    melt = two_diblocks((0.365, 0.635), (0.265, 0.803), 0.887, 22.217)
    state = symrpa.solve(melt, "hexagonal", core="A", tol=0.01)
    limit = symrpa.spinodal(state, "f", 0.365, 0.115)
    before = symrpa.solve(varied(melt, {"f": limit.value + limit.error}), state, tol=1e-4)
    assert limit.error < 1e-3 and symrpa.stability(before).verdict == "stable"
    assert limit.value == pytest.approx(symrpa.spinodal(state, "f", 0.21, 0.19, tol=1e-4).value, abs=limit.error)


@pytest.mark.slow
def test_a_rung_that_is_worse_than_its_forecast_makes_no_limit():
    """The short arms of this star get few steps, which leave three times the error that is forecast."""
    star = Chain([("A", 0.393, 0, 1), *(("B", 0.202, 0, end) for end in (2, 3, 4))])
    melt = Melt(star, {"A-B": 16.36}, {"A": 1.355, "B": 0.887})
    limit = symrpa.spinodal(symrpa.solve(melt, "hexagonal", core="A", tol=5e-5), "chiN", 16.36, 8.8)
    fine = symrpa.solve(limit.state.melt, limit.state, grid=24, steps=150, tol=1e-6)
    ends = [symrpa.solve(varied(melt, {"chiN": limit.value + x}), fine) for x in (limit.error, -limit.error)]
    before, beyond = (symrpa.modes(state, limit.mode.k, 1).eigenvalues[0] for state in ends)
    assert before > 0 > beyond and limit.error < 5e-4
