"""Verdicts, against the paper and against brute force."""

import numpy as np
import pytest
from support import abc, cases, diblock

import spacegroups
import symrpa
from symrpa import Chain, Melt
from symrpa.parameters import varied
from symrpa.response.davidson import Precision
from symrpa.response.spectrum import spectrum
from symrpa.response.wavevector import cartesian_k, crystal_k
from symrpa.scft import uniform
from symrpa.scft.scales import wavenumber
from symrpa.zone.band_points import BandPoint, evaluate, gamma_spectrum, gradient_of, pinning
from symrpa.zone.mesh import mesh_for, mesh_spacing
from symrpa.zone.stability import stability_by_signs
from symrpa.zone.valleys import DescentSettings, find_bottom


def test_spheres_between_stable_and_unstable():
    assert symrpa.stability(diblock("bcc", 0.448, 10.7)).verdict == "stable"
    found = symrpa.stability(diblock("bcc", 0.448, 10.8))
    assert (found.verdict, found.softest.irrep, found.softest.degeneracy) == (
        "unstable",
        "T2g",
        3,
    ) and not found.softest.k.any()
    assert "R-3m" in found.meaning and found.softest.value == pytest.approx(-0.00472, abs=2e-4)


@pytest.mark.slow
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


@pytest.mark.parametrize("name", cases(SAMPLED, slow=["gyroid", "alternating gyroid", "fddd"]))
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


@pytest.mark.slow
def test_a_mode_within_the_cylinders_is_found_where_its_flat_band_is_lowest():
    """The band is 1e-3 wide across the plane, and negative only near the zone's boundary."""
    chain = Chain([("A", 0.458), ("B", 0.903), ("A", 0.224), ("B", 0.415)])
    melt = Melt([chain], {"A-B": 30.605}, {"A": 0.892, "B": 1.0})
    state = symrpa.solve(varied(melt, {"f": 0.140627}), symrpa.solve(melt, "hexagonal", core="A"), tol=1e-4)
    found = symrpa.stability(state)
    above_gamma, above_k = (spectrum(found.state, np.array([x, x, 3.7]), 1, 1e-6).values[0] for x in (0, 1 / 3))
    assert above_k < 0 < above_gamma
    assert found.verdict == "unstable" and found.softest.value < above_k + found.softest.error


def test_the_gradient_in_k_needs_no_new_eigensolve():
    state, k = symrpa.solve(abc((0.2, 0.3, 0.5), (20, 9, 24)), "hexagonal", tol=0.01), np.array([0.21, 0.1, 2.0])
    moved = [
        [spectrum(state, crystal_k(state, cartesian_k(state, k) + x * axis), 1, 1e-8).values[0] for x in (-1e-3, 1e-3)]
        for axis in np.eye(3)
    ]
    gradient = gradient_of(evaluate(state, k, 0, Precision(1e-8)), np.eye(3))
    assert gradient == pytest.approx(np.diff(moved)[:, 0] / 2e-3, abs=3e-4)


def test_stretched_layers_buckle_at_long_waves():
    period = diblock("lamellar", 0.5, 15).cell.lengths[0]
    verdicts = [
        symrpa.stability(diblock("lamellar", 0.5, 15, cell=(x * period,), relax=False)) for x in (0.98, 1, 1.01)
    ]
    assert [x.verdict for x in verdicts] == ["stable", "stable", "unstable"]
    assert verdicts[2].softest.k[0] == 0 < verdicts[2].softest.k[2] < 1 and "undulation" in verdicts[2].meaning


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


STAR = Melt(Chain([("A", 0.3, 0, 1), ("B", 0.35, 0, 2), ("B", 0.35, 0, 3)]), {"A-B": 26})
BLEND = Melt([Chain([("A", 0.5), ("B", 0.5)], 0.8), Chain([("A", 0.5)], 0.2)], {"A-B": 13})
BY_SIGNS = {
    "spheres": (lambda: diblock("bcc", 0.448, 10.7), "stable"),
    "spheres at Γ": (lambda: diblock("bcc", 0.448, 10.8), "unstable"),
    "cylinders along their axis": (lambda: diblock("hexagonal", 0.427, 10.9), "unstable"),
    "three types": (lambda: symrpa.solve(abc((0.3, 0.4, 0.3), (20, 20, 20)), "lamellar"), "stable"),
    "a blend": (lambda: symrpa.solve(BLEND, "lamellar"), "stable"),
    "a star": (lambda: symrpa.solve(STAR, "square"), "unstable"),
    "stretched layers": (lambda: diblock("lamellar", 0.5, 15, cell=1.7, relax=False), "unstable"),
    "disorder": (lambda: diblock("disordered", 0.5, 11), "unstable"),
}


@pytest.mark.parametrize("name", BY_SIGNS)
def test_a_verdict_by_signs_is_the_verdict(name):
    solved, verdict = BY_SIGNS[name]
    full, quick = symrpa.stability(state := solved()), stability_by_signs(state)
    assert quick.verdict == full.verdict == verdict
    assert (quick.softest.value < -quick.softest.error) == (verdict == "unstable")
    assert quick.softest.value + quick.softest.error > full.softest.value - full.softest.error


def test_a_verdict_by_signs_stops_at_the_first_negative_mode(monkeypatch):
    monkeypatch.delattr("symrpa.zone.search.bands_on")
    found = stability_by_signs(diblock("double-diamond", 0.4, 15))
    assert found.verdict == "unstable" and found.softest.value < -found.softest.error


@pytest.mark.parametrize("k", [0.3, 0.7])
def test_a_translation_branch_falls_to_the_nearest_gamma(k):
    state = diblock("hexagonal", 0.35, 16)
    gamma = BandPoint(np.zeros(3), 0, gamma_spectrum(state, Precision(1e-5)))
    settings = DescentSettings(state, mesh_spacing(state), 1e-5, pinning(gamma))
    assert find_bottom(settings, gamma._replace(k=np.array([k, 0, 0])), 0.1) is None
