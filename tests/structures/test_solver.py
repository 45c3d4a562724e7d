"""The solver: cold starts, the library of phases, users' own phases, and invariance to the description."""

import numpy as np
import pytest
from support import abc, diblock, star

import spacegroups
import symrpa
from symrpa import Chain, Melt, Phase, Solvent

STABLE = [
    ("lamellar", 0.5, 10.496), ("lamellar", 0.5, 100), ("lamellar", 0.68, 100), ("hexagonal", 0.495, 10.505),
    ("hexagonal", 0.18, 40), ("hexagonal", 0.69, 40), ("bcc", 0.49, 10.505), ("bcc", 0.3, 14.5), ("bcc", 0.85, 40),
    ("fcc", 0.208, 20.4), ("fcc", 0.125, 40), ("gyroid", 0.45, 11.2), ("gyroid", 0.57, 12), ("gyroid", 0.32, 40),
]  # fmt: skip


@pytest.mark.parametrize(("phase", "f", "chiN"), STABLE)
def test_cold_starts_from_the_critical_point_to_strong_segregation(phase, f, chiN):
    state = diblock(phase, f, chiN, tol=1.0 if chiN == 40 else 1e-3)
    assert state.free_energy < chiN * f * (1 - f) - 1 and state.core == "AB"[f > 0.5]
    assert abs(state.phi.sum(0) - 1).max() < 1e-3
    assert abs(state.w[0] - state.w[1] - chiN * (state.phi[1] - state.phi[0])).max() < 1e-2


def test_mirror_images_have_one_free_energy():
    assert diblock("gyroid", 0.57, 12, tol=1e-3).free_energy == pytest.approx(
        diblock("gyroid", 0.43, 12).free_energy, abs=1e-7
    )


def test_the_error_estimate_covers_the_error():
    for arguments in (("hexagonal", 0.3, 20), ("lamellar", 0.4, 30), ("bcc", 0.3, 16)):
        rough, fine = diblock(*arguments, tol=0.03), diblock(*arguments, tol=1e-5)
        assert rough.error / 30 < abs(rough.free_energy - fine.free_energy) < rough.error


LIBRARY = {
    "square": symrpa.diblock(0.33, 18),
    "hcp": symrpa.diblock(0.27, 17),
    "a15": symrpa.diblock(0.3, 16),
    "sigma": symrpa.diblock(0.3, 16),
    "c14": symrpa.diblock(0.3, 16),
    "c15": symrpa.diblock(0.3, 16),
    "fddd": symrpa.diblock(0.43, 12),
    "double-diamond": symrpa.diblock(0.38, 15),
    "double-primitive": symrpa.diblock(0.38, 15),
    "single-gyroid": symrpa.diblock(0.38, 15),
    "perforated-lamellar": symrpa.diblock(0.38, 15),
    "alternating-gyroid": abc(),
    "cscl": abc((0.16, 0.68, 0.16), (30, 30, 40)),
    "rock-salt": abc((0.16, 0.68, 0.16), (30, 30, 40)),
    "alternating-diamond": abc(),
    "alternating-square": abc((0.2, 0.6, 0.2), (25, 25, 40)),
    "honeycomb": star(30),
}


@pytest.mark.parametrize("name", LIBRARY)
def test_each_phase_has_exactly_its_group(name):
    state = symrpa.solve(LIBRARY[name], name, tol=0.3)
    found = spacegroups.field_group(state.phi, state.cell.vectors)
    assert len(found.rotations) == len(state.group.rotations)


def test_aliases():
    for alias, name in {
        "LAM": "lamellar",
        "hex": "hexagonal",
        "DG": "gyroid",
        "O70": "fddd",
        "σ": "sigma",
        "Double Diamond": "double-diamond",
    }.items():
        assert symrpa.structures.phases.find_phase(alias) is symrpa.phases()[name]


def test_spheres_do_not_pass_for_perforated_layers():
    with pytest.raises(symrpa.OrderLostError, match="another phase \\(hcp\\)"):
        diblock("perforated-lamellar", 0.33, 13)


def test_the_shortest_waves_are_found_in_a_metric_that_rounding_has_skewed():
    """A cell that swells a hundredfold in one step has such a metric."""
    g = np.array([[2, 1 - 1e-10], [1, 2]])
    waves = symrpa.cell.shortest_waves((60, 60), g).reshape(-1, 2)
    assert symrpa.cell.squared_length(waves, g).max() == pytest.approx(2400)  # the corner of the hexagon


def test_landing_elsewhere_is_reported():
    with pytest.raises(symrpa.OrderLostError, match="disordered"):
        diblock("gyroid", 0.45, 10)
    with pytest.raises(symrpa.OrderLostError, match="loses its order"):
        symrpa.solve(symrpa.diblock(0.5, 9), diblock("lamellar", 0.5, 12))
    with pytest.raises(symrpa.OrderLostError, match="another phase \\(layers\\)"):
        symrpa.solve(symrpa.diblock(0.5, 15), Phase("p2mm", [1, 1.15], waves=[[1, 0, 1], [0, 1, 0.1]]))


def test_own_phases_and_other_origins():
    melt, expected = symrpa.diblock(0.3, 16), diblock("bcc", 0.3, 16, grid=16, steps=20)
    x = np.indices((12,) * 3) * np.pi / 6
    pattern = np.cos(x[0]) * np.cos(x[1]) + np.cos(x[1]) * np.cos(x[2]) + np.cos(x[2]) * np.cos(x[0])
    for phase in (
        Phase("Im-3m", waves=[[1, 1, 0]]),
        Phase(229, field=pattern),
        Phase("Pn-3m:2", particles=[[0.25, 0.25, 0.25]]),
        Phase("P1", [1, 1, 1, 90, 90, 90], particles=[[0.125, 0.25, 0], [0.625, 0.75, 0.5]]),
        Phase("Im-3m", expected.cell, field=expected.w),
    ):
        state = symrpa.solve(melt, phase, grid=16, steps=20)
        # A cell that may shear also feels the grid's anisotropy.
        assert state.free_energy == pytest.approx(
            expected.free_energy, abs=expected.error if phase.group.symbol == "P1" else 1e-8
        )
        assert symrpa.modes(state, [0, 0, 0], 4).eigenvalues[3] == pytest.approx(
            symrpa.modes(expected, "G", 4).eigenvalues[3], abs=1e-3
        )


@pytest.mark.parametrize(("group", "cell"), [("P-1", [1, 1.03, 0.98, 107, 111, 109]), ("R-3m:R", [1, 106])])
def test_oblique_cells_relax_to_the_primitive_cell_of_bcc(group, cell):
    cubic = diblock("bcc", 0.35, 13.5)
    state = symrpa.solve(cubic.melt, Phase(group, cell, particles=[[0, 0, 0]]))
    assert state.cell.angles == pytest.approx([np.degrees(np.arccos(-1 / 3))] * 3, abs=0.02)
    assert state.cell.lengths == pytest.approx([cubic.cell.lengths[0] * 0.75**0.5] * 3, rel=2e-4)
    k = np.array([0.13, 0.29, 0.41])
    assert symrpa.modes(state, (0.5 - np.eye(3)) @ k, 6).eigenvalues == pytest.approx(
        symrpa.modes(cubic, k, 6).eigenvalues, abs=1e-3
    )


CHI = {"A-B": 14, "A-C": 30, "B-C": 12}
BLOCKS = [("A", 0.3), ("B", 0.4), ("C", 0.3)]
SAME = {
    "renamed": Melt(Chain([("x", 0.3), ("y", 0.4), ("z", 0.3)]), {"y-x": 14, "x-z": 30, "z-y": 12}),
    "reordered": Melt(Chain(BLOCKS), CHI, {"C": 1, "A": 1, "B": 1}),
    "cut": Melt(Chain([("A", 0.3), ("B", 0.15), ("B", 0.25), ("C", 0.3)]), CHI),
    "reversed": Melt(Chain(BLOCKS[::-1]), CHI),
    "as a tree": Melt(Chain([("B", 0.4, 7, 2), ("C", 0.3, 5, 7), ("A", 0.3, 2, 0)]), CHI),
    "with an absent species": Melt(
        [Chain(BLOCKS, 1), Solvent("D", 0.1, 0), Chain([("A", 2)], 0)], CHI | {"D-A": 5, "D-B": 0, "D-C": 1}
    ),
    "split": Melt([Chain(BLOCKS, 0.25), Chain(BLOCKS[::-1], 0.75)], CHI),
    "with a shifted χ": Melt(Chain(BLOCKS), CHI | {"A-A": 4, "A-B": 16, "A-C": 32}),
}


@pytest.mark.parametrize("name", SAME)
def test_another_description_changes_nothing(name):
    one, other = (symrpa.solve(melt, "lamellar", grid=32, steps=40) for melt in (Melt(Chain(BLOCKS), CHI), SAME[name]))
    offset = {"split": 0.25 * np.log(0.25) + 0.75 * np.log(0.75), "with a shifted χ": 2 * 0.3}.get(name, 0)
    assert other.free_energy == pytest.approx(one.free_energy + offset, abs=1e-9) and np.isfinite(other.pressure)
    for k in ([0], [0.2, 1.5]):
        assert symrpa.modes(other, k, 5).eigenvalues == pytest.approx(symrpa.modes(one, k, 5).eigenvalues, abs=2e-5)


def test_a_singular_chi_and_a_neutral_solvent():
    melt = Melt([Chain([("A", 0.5), ("B", 0.5)], 0.8), Solvent("S", 0.05, 0.2)], {"A-B": 18, "A-S": 0, "B-S": 0})
    state = symrpa.solve(melt, "lamellar")
    assert abs(state.phi[0] - state.phi[1])[state.phi[2].argmax()] < 0.2  # the solvent gathers at the interface
    assert abs(symrpa.modes(state, "G", 1, tol=1e-4).eigenvalues[0]) < 1e-4


def test_ensembles_agree():
    species = [Chain([("A", 0.4), ("B", 0.6)], 0.8), Chain([("B", 0.3)], 0.15), Solvent("A", 0.05, 0.05)]
    closed = symrpa.solve(Melt(species, {"A-B": 20}), "hexagonal", grid=24, steps=30)
    for free in ([1], [0, 1, 2]):
        opened = [symrpa.melt.with_amount(x, mu=closed.mu[n]) if n in free else x for n, x in enumerate(species)]
        state = symrpa.solve(Melt(opened, {"A-B": 20}), "hexagonal", grid=24, steps=30)
        assert state.fractions == pytest.approx(closed.fractions, abs=1e-5)
        assert (state.free_energy, state.pressure) == pytest.approx((closed.free_energy, closed.pressure), abs=1e-4)


def test_identical_arms_are_propagated_once():
    star = Melt(Chain([("A", 0.5, 0, 1)] + [("B", 0.1, 0, n) for n in range(2, 7)]), {"A-B": 20})
    assert len(symrpa.scft.architecture.architecture(star).propagators) == 4


def test_a_fixed_cell_and_given_resolution_are_obeyed():
    state = diblock("hexagonal", 0.35, 15, cell=(1.8,), relax=False, grid=22, steps=13)
    assert (state.cell.lengths, state.grid, state.steps) == ((1.8, 1.8), (22, 22), 13)
    assert state.free_energy > diblock("hexagonal", 0.35, 15).free_energy + 1e-3
    with pytest.raises(ValueError, match="read-only"):
        state.w[0] = 0


def test_the_free_energy_is_smooth_and_of_fourth_order_in_the_step():
    energies = [
        diblock("lamellar", 0.375, 20, grid=32, steps=n, tol=1e-6).free_energy for n in (40, 50, 80, 100, 160, 320, 640)
    ]
    assert (np.diff(energies) > 0).all()
    assert (energies[5] - energies[4]) / (energies[6] - energies[5]) == pytest.approx(16, rel=0.1)


def test_absurd_fields_fail_clearly():
    state = diblock("lamellar", 0.5, 12)
    with pytest.raises(symrpa.InputError, match="check their units"):
        symrpa.solve(state.melt, Phase("p-1", state.cell, field=1e4 * state.w))
    with pytest.raises(symrpa.InputError, match="NaN"):
        Phase("p-1", state.cell, field=np.where(state.w == state.w.max(), np.nan, state.w))


@pytest.mark.slow
def test_spheres_that_merge_on_the_way_are_not_taken_for_the_phase():
    """From a leaner blend they become a network of the same group, 0.1 higher."""
    species = [symrpa.Chain([("A", 0.483), ("B", 0.517)], 0.581), symrpa.Chain([("B", 0.452)], 0.419)]
    melt = symrpa.Melt(species, {"A-B": 24.383}, {"A": 1.194})
    followed = symrpa.solve(melt, symrpa.solve(melt.replace(chiN={"A-B": 20}), "bcc", core="A", tol=0.1), tol=0.01)
    cold = symrpa.solve(melt, "bcc", core="A", tol=0.01)
    assert abs(cold.free_energy - followed.free_energy) < cold.error + followed.error
