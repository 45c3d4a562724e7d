"""Verdicts and limits, against the paper and against brute force."""

import numpy as np
import pytest
from support import abc, diblock

import spacegroups
import symrpa
from symrpa import Chain, Melt, Solvent
from symrpa.parameters import varied
from symrpa.response.davidson import Precision
from symrpa.response.lanes import alone
from symrpa.response.spectrum import spectrum
from symrpa.response.wavevector import cartesian_k, crystal_k, point_name
from symrpa.scft import uniform
from symrpa.scft.scales import wavenumber
from symrpa.zone.mesh import mesh_for
from symrpa.zone.spots import differentiating, evaluating


def test_spheres_between_stable_and_unstable():
    assert symrpa.stability(diblock("bcc", 0.448, 10.7)).verdict == "stable"
    found = symrpa.stability(diblock("bcc", 0.448, 10.8))
    assert (found.verdict, found.softest.irrep, found.softest.degeneracy) == (
        "unstable",
        "T2g",
        3,
    ) and not found.softest.k.any()
    assert "R-3m" in found.meaning and found.softest.value == pytest.approx(-0.00472, abs=2e-4)


def test_both_limits_of_cylinders():
    state = diblock("hexagonal", 0.45, 10.9)
    low, high = (symrpa.spinodal(state, "f", 0.45, stop) for stop in (0.427, 0.49))
    assert (low.kind, low.value) == ("mode", pytest.approx(0.428, abs=0.002)) and low.error < 2e-4
    assert low.mode.k == pytest.approx([1 / 3, 1 / 3, 3.9], abs=0.03)
    assert high.value == pytest.approx(0.478, abs=0.002) and high.mode.degeneracy == 2 and not high.mode.k.any()
    finer = symrpa.spinodal(diblock("hexagonal", 0.45, 10.9, tol=1e-6), "f", 0.45, 0.427, k=low.mode.k)
    assert abs(finer.value - low.value) < low.error + finer.error


def test_the_gyroid_is_stable_and_coarse_grids_cannot_tell():
    found = symrpa.stability(diblock("gyroid", 0.43, 12))
    assert found.verdict == "stable" and found.slope > found.slope_error and found.softest.error < 1e-3
    rough = symrpa.stability(diblock("gyroid", 0.43, 12, grid=12))
    assert rough.verdict == "unresolved" and rough.softest.value < 0 and rough.adequate_grid[0] >= 16


@pytest.mark.slow
def test_the_grid_that_misled_earlier_work():
    found = symrpa.stability(diblock("gyroid", 0.43, 12, grid=8))
    assert found.verdict == "unresolved" and found.softest.value < -0.1
    assert symrpa.stability(diblock("gyroid", 0.43, 12, grid=found.adequate_grid)).verdict == "stable"


def test_the_gyroids_limits():
    state = diblock("gyroid", 0.39, 12)
    at_gamma, anywhere = (symrpa.spinodal(state, "f", 0.39, 0.37, k=k) for k in ("G", None))
    assert (at_gamma.value, at_gamma.mode.irrep) == (pytest.approx(0.3745, abs=0.002), "T2g")
    assert (
        anywhere.value == pytest.approx(0.3757, abs=0.002) and point_name(state, anywhere.mode.k) == "between P and H"
    )
    assert anywhere.value - at_gamma.value > anywhere.error + at_gamma.error


def test_folds():
    end = symrpa.spinodal(diblock("gyroid", 0.49, 12, tol=0.01), "f", 0.49, 0.55, fold_only=True)
    assert (end.kind, end.value) == ("fold", pytest.approx(0.52, abs=0.002))
    fading = symrpa.spinodal(diblock("lamellar", 0.5, 12), "chiN", 12, 9)
    assert (
        fading.kind == "fold" and abs(fading.value - 10.49487) < fading.error < 0.01 and "disordered" in fading.meaning
    )


def test_the_disordered_melt():
    limit = symrpa.spinodal(diblock("disordered", 0.5, 10), "chiN", 10, 11)
    assert limit.value == pytest.approx(10.495, abs=5e-4) and np.linalg.norm(limit.mode.k) ** 2 / 6 == pytest.approx(
        3.785, abs=1e-3
    )
    assert [symrpa.stability(diblock("disordered", 0.5, x)).verdict for x in (10.49, 10.5)] == ["stable", "unstable"]
    blend = Melt([Chain([("A", 1)], 0.5), Chain([("B", 1)], 0.5)], {"A-B": 1})
    demixing = symrpa.spinodal(symrpa.solve(blend, "disordered"), "chiN", 1, 3)
    assert demixing.value == pytest.approx(2, abs=1e-4) and not demixing.mode.k.any() and "demixing" in demixing.meaning
    assert symrpa.spinodal(
        symrpa.solve(blend.replace(chiN={"A-B": 2.5}), "dis"), "phi.1", 0.1, 0.5
    ).value == pytest.approx(0.5 - 0.05**0.5, abs=1e-4)


SAMPLED = {
    "bcc": lambda: diblock("bcc", 0.448, 10.7),
    "cylinders": lambda: diblock("hexagonal", 0.4, 12),
    "unstable cylinders": lambda: diblock("square", 0.4, 13),
    "unstable layers": lambda: diblock("lamellar", 0.35, 13.5),
    "gyroid": lambda: diblock("gyroid", 0.374, 12, tol=0.003),
    "alternating gyroid": lambda: symrpa.solve(abc(), "alternating-gyroid", tol=0.01),
    "fddd": lambda: diblock("fddd", 0.43, 12, tol=0.003),
}


@pytest.mark.parametrize("name", [pytest.param(x, marks=[pytest.mark.slow] * (n > 4)) for n, x in enumerate(SAMPLED)])
def test_no_random_wavevector_is_softer(name):
    found = symrpa.stability(SAMPLED[name]())
    state, random = found.state, np.random.default_rng(0)
    assert found.verdict == "unstable" or "unstable" not in name
    for _ in range(100):
        k = random.uniform(-1, 1, 3) * np.where(np.arange(3) < state.dim, 1, 1.2 * wavenumber(state))
        k[: state.dim] = spacegroups.reduce_k(state.group, state.cell.vectors, k[: state.dim]).k
        here = spectrum(state, k, 1, 1e-4)
        if here.values[0] < found.softest.value - found.softest.error:  # then it must fall all the way to Γ
            inward = [spectrum(state, x * k, 1, 1e-5).values[0] for x in (0.8, 0.6, 0.4, 0.2)]
            assert (
                found.verdict == "stable" and (np.diff([here.values[0], *inward]) < 1e-4).all() and inward[-1] > -1e-3
            )


def test_the_gradient_in_k_needs_no_new_eigensolve():
    state, k = symrpa.solve(abc((0.2, 0.3, 0.5), (20, 9, 24)), "hexagonal", tol=0.01), np.array([0.21, 0.1, 2.0])
    moved = [
        [spectrum(state, crystal_k(state, cartesian_k(state, k) + x * axis), 1, 1e-8).values[0] for x in (-1e-3, 1e-3)]
        for axis in np.eye(3)
    ]
    gradient = alone(state, differentiating(alone(state, evaluating(state, k, 0, Precision(1e-8))), np.eye(3)))
    assert gradient == pytest.approx(np.diff(moved)[:, 0] / 2e-3, abs=3e-4)


def test_stretched_layers_buckle_at_long_waves():
    period = diblock("lamellar", 0.5, 15).cell.lengths[0]
    verdicts = [
        symrpa.stability(diblock("lamellar", 0.5, 15, cell=(x * period,), relax=False)) for x in (0.98, 1, 1.01)
    ]
    assert [x.verdict for x in verdicts] == ["stable", "stable", "unstable"]
    assert verdicts[2].softest.k[0] == 0 < verdicts[2].softest.k[2] < 1 and "undulation" in verdicts[2].meaning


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


def test_the_error_of_a_limit_covers_a_margin_that_fades_slowly():
    """Swollen layers hardly feel each other, so the mode at X is far smaller than the pinning of a coarse grid."""
    melt = Melt([Chain([("A", 0.452), ("B", 0.548)], 0.95), Solvent("B", 0.143, 0.05)], {"A-B": 22.36})
    limit = symrpa.spinodal(symrpa.solve(melt, "lamellar", core="A", tol=3e-3), "phi.2", 0.05, 0.8)
    phi = limit.value + np.linspace(-0.01, 0.01, 7)
    states = [symrpa.solve(varied(melt, {"phi.2": x}), limit.state, grid=128, steps=150, tol=1e-7) for x in phi]
    potentials = [state.mu[1] / 0.143 - state.mu[0] for state in states]  # F′(φ)
    roots = np.roots(np.polyder(np.polyfit(phi - limit.value, potentials, 5)))
    assert abs(roots).min() < limit.error < 0.05 and "demixes" in limit.meaning


def test_a_blend_is_searched_on_the_scale_of_its_crystal():
    """Near demixing the homogeneous melt's softest wave is far longer than those that pinch cylinders off."""
    melt = Melt([Chain([("A", 0.36), ("B", 0.64)], 0.82), Chain([("A", 1.3)], 0.18)], {"A-B": 18.3})
    state = symrpa.solve(melt, "hexagonal", core="A", tol=3e-3)
    assert uniform.ordering_wave(melt, state.fractions).k < 1 and mesh_for(state).k[:, 2].max() > 7
    assert symrpa.stability(state).verdict == "stable"


def test_a_mixture_that_wants_to_demix():
    """Swollen lamellae: the verdict follows the curvature of F(phi), which k = 0 does not see."""

    def state(phi, length):
        return symrpa.solve(
            Melt([Chain([("A", 0.5), ("B", 0.5)], 1 - phi), Chain([("A", length)], phi)], {"A-B": 12}),
            "lamellar",
            grid=48,
            steps=40,
        )

    for length, verdict in ((0.3, "stable"), (3.0, "unstable")):
        phi = 0.05 if verdict == "stable" else 0.25
        curvature = np.diff([state(phi + x, length).free_energy for x in (-0.01, 0, 0.01)], 2)[0]
        assert (curvature > 0) == (verdict == "stable") and symrpa.modes(state(phi, length), "G", 2).eigenvalues[1] > 0
        assert symrpa.stability(state(phi, length)).verdict == verdict


def test_at_a_limit_the_verdict_is_unresolved():
    state = diblock("bcc", 0.448, 10.7)
    limit = symrpa.spinodal(state, "chiN", 10.7, 10.8, k="G")
    assert symrpa.modes(limit.state, "G", 6).eigenvalues == pytest.approx(0, abs=2e-4)
    on_it = symrpa.stability(diblock("hexagonal", 0.428415, 10.9))
    assert on_it.verdict == "unresolved" and "tol" in on_it.reason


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
