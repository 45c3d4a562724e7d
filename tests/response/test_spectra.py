"""Spectra: closed forms, dense against iterative, symmetry on against off, and the paper's own scheme."""

import dataclasses
import itertools

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import scipy.sparse.csgraph
from support import abc, cases, diblock, k_squared, leibler, random_melt

import spacegroups
import symrpa
from symrpa.cell import coupled_axes
from symrpa.kernels.layout import layout_for
from symrpa.response.spectrum import Sector, spectrum
from symrpa.scft.gas import Gas


def values(state, k, count, **sector):
    return spectrum(state, np.array(k, float), count, 1e-6, Sector(**sector)).values


@pytest.mark.parametrize(
    ("cell", "grid", "k"),
    [
        (None, None, [3, 2, 1]),
        ([2.0], 12, [0.3, 2.5, 1]),
        (symrpa.Cell((2, 2)), (8, 8), [0.1, 0.2, 3]),
        (symrpa.Cell((2, 2), (120,)), (9, 9), [0.1, -0.2, 3]),
        ([2, 2.2, 2.4, 80, 95, 105], (7, 8, 9), [0.1, -0.2, 0.4]),
    ],
)
def test_the_disordered_melt_gives_leiblers_function(cell, grid, k):
    state = symrpa.solve(symrpa.diblock(0.4, 9), "disordered", cell=cell, grid=grid, tol=1e-5)
    assert state.free_energy == pytest.approx(9 * 0.24 - 1, abs=1e-12)
    k2 = k_squared(state.grid, state.cell, k[: state.dim], np.linalg.norm(k[state.dim :])) if cell else np.array([14.0])
    expected = np.sort((leibler(0.4, np.sqrt(k2.ravel())) - 18) / 4)[:4]
    assert symrpa.modes(state, k, 4).eigenvalues == pytest.approx(expected, abs=2e-5, rel=2e-5)


def analytic_rpa(melt, k):
    """The multicomponent RPA, from the Gaussian weight of the path between every two points of each tree."""
    S, (x, weights) = np.zeros((len(melt.monomers),) * 2), np.polynomial.legendre.leggauss(20)
    for member in melt.species:
        if isinstance(member, symrpa.Solvent):
            S[(melt.monomers.index(member.monomer),) * 2] += member.phi * member.size
            continue
        size = [k * k * melt.segment_lengths[b.monomer] ** 2 * b.length / 6 for b in member.blocks]
        graph = np.zeros((len(size) + 1,) * 2)
        graph[[b.start for b in member.blocks], [b.end for b in member.blocks]] = size
        paths, t = scipy.sparse.csgraph.shortest_path(graph, directed=False), (x + 1) / 2
        for (a, one), (b, other) in itertools.product(enumerate(member.blocks), repeat=2):
            ends = [[(c.start, t * size[n]), (c.end, (1 - t) * size[n])] for n, c in ((a, one), (b, other))]
            between = np.min([d[:, None] + paths[u, v] + e for (u, d), (v, e) in itertools.product(*ends)], 0)
            mean = weights @ ((1 - t) * np.exp(-size[a] * t)) if a == b else weights @ np.exp(-between) @ weights / 4
            S[melt.monomers.index(one.monomer), melt.monomers.index(other.monomer)] += (
                member.phi / member.size * one.length * other.length * mean
            )
    E = scipy.linalg.null_space(np.ones((1, len(S))))
    return np.linalg.eigvalsh(E.T @ (np.linalg.inv(S) + melt.chi) @ E) / 2


@pytest.mark.parametrize("seed", range(6))
def test_random_disordered_melts_give_the_analytic_rpa(seed):
    melt, k = random_melt(seed), 1.0 + seed
    state = symrpa.solve(melt, "disordered", tol=1e-5)
    assert symrpa.modes(state, [k]).eigenvalues == pytest.approx(analytic_rpa(melt, k), rel=3e-5)
    assert symrpa.scft.uniform.spectrum(melt, state.fractions, np.array(k))[0] == pytest.approx(
        analytic_rpa(melt, k), rel=1e-9
    )


def solved_in_field(state, h):
    """The density in an external field h, by Newton's method on the plain equations in a fixed cell."""
    group = spacegroups.space_group("p1", state.dim)
    layout, g = layout_for(group, state.grid, coupled_axes(state.cell.reciprocal_metric)), state.cell.reciprocal_metric

    def density(x):
        return Gas(state.melt, layout, g, state.steps, x.reshape(len(h), -1)).phi

    def residual(x):
        pressure = x.reshape(len(h), -1) - state.melt.chi @ density(x) - h.reshape(len(h), -1)
        return np.r_[(pressure[1:] - pressure[0]).ravel(), density(x).sum(0) - 1]

    x = state.w.ravel().copy()
    jacobian = np.array([residual(x + 1e-5 * e) - residual(x - 1e-5 * e) for e in np.eye(len(x))]).T / 2e-5
    for _ in range(4):
        x -= np.linalg.lstsq(jacobian, residual(x), rcond=1e-6)[0]
    return density(x).reshape(h.shape)


@pytest.mark.parametrize("seed", range(3))
def test_random_ordered_melts_respond_as_finite_differences_say(seed):
    state = symrpa.solve(random_melt(seed, ordering=True), "lamellar", core="A", grid=24, steps=12, tol=1e-6)
    moving = [mode for mode in symrpa.modes(state, "G", 3).modes if mode.translation]
    assert len(moving) == 1 and abs(moving[0].value) < 1e-4
    h = state.group.symmetrize(np.random.default_rng(seed).normal(size=state.w.shape))
    change = (solved_in_field(state, 1e-3 * h) - solved_in_field(state, -1e-3 * h)) / 2e-3
    assert abs(symrpa.respond(state, "G", h) - change).max() < 1e-5 * abs(change).max()


def test_a_bloch_spectrum_is_part_of_a_supercells():
    state = diblock("hexagonal", 0.35, 15, grid=12, steps=16)
    cell = symrpa.Cell((3 * state.cell.lengths[0], state.cell.lengths[1]), (120,))
    phase = symrpa.Phase("p1", cell, field=np.tile(state.w, (1, 3, 1)))
    large = symrpa.solve(state.melt, phase, grid=(36, 12), steps=16, relax=False)
    folded = np.sort(np.concatenate([values(state, [k, 0], 12, method="dense") for k in (0, 1 / 3, 2 / 3)]))[:12]
    assert values(large, [0, 0], 12, method="dense") == pytest.approx(folded, abs=1e-5)


def test_equivalent_wavevectors():
    state, k = symrpa.solve(abc(), "alternating-gyroid", grid=8, steps=10), np.array([0.31, 0.17, 0.08])
    expected = values(state, k, 10, method="dense")
    for other in (-k, k + [1, 1, 0], k[[1, 2, 0]] - [0, 2, 4]):
        assert values(state, other, 10, method="dense") == pytest.approx(expected, abs=1e-10)
    assert abs(values(state, k + [1, 0, 0], 10, method="dense") - expected).max() > 0.01  # nothing is folded
    assert values(state, [1, 1, 0], 10) == pytest.approx(values(state, [0, 0, 0], 10), abs=1e-6)


def papers_scheme(state, k, uniform, steps):
    """λ⁻¹ of a lamellar diblock by appendix A of the paper: extrapolation at each step, then Simpson's rule."""
    size, f = state.grid[0], state.melt.composition[0, 0]
    rest, bloch = k_squared((size,), state.cell), k_squared((size,), state.cell, k, uniform)
    counts, S = [round(steps * f), round(steps * (1 - f))], np.zeros((2, size, 2, size), complex)
    chain, h = [0] * counts[0] + [1] * counts[1], 1 / steps

    def G(x, i, h, k2):
        half = np.exp(-h * state.w[i] / 2)
        return half * np.fft.ifft(np.exp(-h * k2 / 6) * np.fft.fft(half * x))

    def sweep(order, u):
        q, dq = [np.ones(size)], [np.zeros((size, size))]
        for i in order:

            def step(q, dq, h, i=i):
                new = G(q, i, h, rest).real
                return new, G(dq, i, h, bloch) - h * G(u[i] * (q + new) / 2, i, h / 2, bloch)

            whole, halves = step(q[-1], dq[-1], h), step(*step(q[-1], dq[-1], h / 2), h / 2)
            q.append((4 * halves[0] - whole[0]) / 3)
            dq.append((4 * halves[1] - whole[1]) / 3)
        return np.array(q), np.array(dq)

    for j in range(2):
        u = np.multiply.outer(np.eye(2)[j], np.eye(size))
        (q, dq), (p, dp) = sweep(chain, u), sweep(chain[::-1], u)
        integrand = dq * p[::-1, None] + q[:, None] * dp[::-1]
        for i, part in enumerate((slice(counts[0] + 1), slice(counts[0], None))):
            S[i, :, j] = -scipy.integrate.simpson(integrand[part], dx=h, axis=0).T / q[-1].mean()
    (mm, mp), (pm, pp) = np.einsum("ai,ixjy,bj->abxy", [[1, -1], [1, 1]], S, [[1, -1], [1, 1]])
    return np.sort(1 / np.linalg.eigvals(mm - mp @ np.linalg.solve(pp, pm)).real - state.melt.chi[0, 1] / 2)


def test_fourth_order_in_the_step_toward_the_limit_of_the_papers_scheme():
    found = [
        values(diblock("lamellar", 0.4, 15, grid=16, steps=n, tol=1e-7), [0.3, 1.5], 2) for n in (80, 160, 320, 1280)
    ]
    assert (found[0] - found[3]) / (found[1] - found[3]) == pytest.approx([16, 16], rel=0.1)
    assert (found[1] - found[3]) / (found[2] - found[3]) == pytest.approx([16, 16], rel=0.1)
    state = diblock("lamellar", 0.4, 15, grid=16, steps=1280, tol=1e-7)
    assert papers_scheme(state, 0.3, 1.5, 1280)[:2] == pytest.approx(found[3], abs=1e-6)


def crystal(name):
    return {
        "gyroid": lambda: diblock("gyroid", 0.43, 12, grid=8, steps=8),
        "bcc": lambda: diblock("bcc", 0.3, 16, grid=8, steps=10),
        "hexagonal": lambda: diblock("hexagonal", 0.3, 22, grid=15, steps=20),
        "lamellar": lambda: diblock("lamellar", 0.4, 30, grid=48, steps=30),
        "fddd": lambda: diblock("fddd", 0.43, 12, grid=(4, 12, 20), steps=8),
        "alternating": lambda: symrpa.solve(abc(), "alternating-gyroid", grid=8, steps=10),
        "mixture": lambda: symrpa.solve(random_melt(4, ordering=True), "square", core="A", grid=10, steps=8),
    }[name]()


CUBIC = [
    (0, 0, 0),
    (0, 1, 0),
    (0.5, 0.5, 0.5),
    (0.5, 0.5, 0),
    (0, 0.3, 0),
    (0.2, 0.2, 0.2),
    (0.2, 0.2, 0),
    (0.5, 0.5, 0.2),
]
CUBIC += [(0.3, 0.7, 0.3), (0.3, 0.7, 0), (-0.5, 0.5, 0.5), (-0.31, 0.17, -0.08)]
SPECIAL = {
    "gyroid": CUBIC,
    "bcc": CUBIC,
    "alternating": CUBIC[:5] + CUBIC[-2:],
    "fddd": [(0, 0, 0), (0, 0, 1), (0.5, 0.5, 0.5), (0, -0.4, 0)],
    "hexagonal": [(0, 0), (0.5, 0), (1 / 3, 1 / 3), (0, 0, 2), (1 / 3, 1 / 3, 3.9), (-0.2, 0)],
    "lamellar": [(0,), (0.5,), (0, 2), (-0.2, 1)],
}


@pytest.mark.parametrize("name", cases(SPECIAL, slow=["alternating"]))
def test_blocks_give_the_whole_plane_wave_spectrum(name):
    state = crystal(name)
    for k in SPECIAL[name]:
        blocks, plain = (values(state, k, 10**6, method="dense", symmetry=x) for x in (True, False))
        assert blocks == pytest.approx(plain, abs=1e-9, rel=1e-9), k


@pytest.mark.parametrize("name", cases([*SPECIAL, "mixture"], slow=["alternating"]))
def test_iterative_agrees_with_dense(name):
    state, random = crystal(name), np.random.default_rng(5)
    near = None
    for k in [*SPECIAL.get(name, [(0, 0)])[:4], *random.uniform(-1, 1, (4, 3))]:
        count, k = int(random.integers(1, 20)), np.array(k, float)
        dense = values(state, k, count, method="dense")
        for symmetry, start in ((True, None), (False, None), (True, near)):
            near = spectrum(state, k, count, 2e-4, Sector("iterative", symmetry), start)
            assert near.values == pytest.approx(dense, abs=2e-4, rel=2e-4), (k, count, symmetry)


def test_matrices_modes_and_the_iterative_response_agree():
    state, k = symrpa.solve(abc(), "alternating-gyroid", grid=8, steps=10), [0.5, 0.5, 0.2]
    matrices, waves = symrpa.response_matrices(state, k), state.group.waves(state.grid)
    flat = [S.reshape(3 * len(waves), -1) for S in matrices[1:]]
    assert all(abs(S - S.conj().T).max() < 1e-10 for S in flat)
    assert abs(matrices.full.sum(0)).max() < 1e-10 and abs(matrices.incompressible.sum(2)).max() < 1e-10
    chi = np.kron(state.melt.chi, np.eye(len(waves)))
    assert abs(flat[2] - flat[1] + flat[1] @ chi @ flat[2]).max() < 1e-9

    def coefficients(fields):
        return (
            np.fft.fftn(fields, axes=(-3, -2, -1), norm="forward")
            .reshape(len(fields), 3, -1)[..., waves]
            .reshape(len(fields), -1)
        )

    for mode in symrpa.modes(state, k, 6, method="dense").modes:
        x = coefficients(mode.fields)
        assert x @ x.conj().T == pytest.approx(np.eye(mode.degeneracy), abs=1e-9)
        assert abs(2 * mode.value * x @ flat[2].T - x).max() < 1e-7
    h = np.random.default_rng(0).normal(size=(5, 3, 8, 8, 8, 2)) @ [1, 1j]
    h += np.roll(h, 4, (2, 3, 4))
    expected = -coefficients(h) @ flat[2].T
    assert abs(coefficients(symrpa.respond(state, k, h)) - expected).max() < 1e-4 * abs(expected).max()


def test_the_error_covers_the_truth():
    truth = symrpa.modes(diblock("gyroid", 0.43, 12, grid=28, steps=40, tol=1e-6), "G", 16).eigenvalues
    for options, kind in (
        ({}, "comparison"),
        ({"tol": 0.03}, "comparison"),
        ({"grid": 12}, "estimate"),
        ({"grid": 16}, "estimate"),
    ):
        found = symrpa.modes(diblock("gyroid", 0.43, 12, **options), "G", 16)
        assert found.error / 30 < abs(found.eigenvalues - truth).max() < found.error and found.error_kind == kind
        assert "grid" in options or found.error <= options.get("tol", 1e-3)


@pytest.mark.slow
def test_the_iteration_is_not_led_astray_by_modes_that_lack_their_pressure():
    state = diblock("gyroid", 0.32, 40, grid=32, steps=30, tol=0.01)
    assert symrpa.modes(state, (0.31, 0.17, 0.08), 8).applications < 600


def test_refining_the_steps_keeps_a_refined_grid():
    """From far too coarse a start both need refining, by turns."""
    rough = diblock("lamellar", 0.4, 30, grid=10, steps=12)
    free = dataclasses.replace(rough, settings=dataclasses.replace(rough.settings, fixed_grid=False, fixed_steps=False))
    found, truth = symrpa.modes(free, "X", 2), symrpa.modes(diblock("lamellar", 0.4, 30, tol=1e-6), "X", 2)
    assert found.eigenvalues == pytest.approx(truth.eigenvalues, rel=found.error, abs=found.error)
    assert found.error < 1e-3


def test_the_papers_findings_on_the_gyroid():
    state = diblock("gyroid", 0.43, 12, grid=16, steps=20, tol=1e-5)
    moving, soft = symrpa.modes(state, "G", 6).modes
    assert [(x.irrep, x.degeneracy, x.parity, x.translation) for x in (moving, soft)] == [
        ("T1u", 3, -1, True),
        ("T2g", 3, 1, False),
    ]
    assert symrpa.modes(state, "G", 1, subgroup="-3[111]").eigenvalues[0] == pytest.approx(soft.value, abs=1e-5)
    assert symrpa.modes(state, "G", 1, subgroup="3").modes[0].translation
    assert {mode.degeneracy for mode in symrpa.modes(state, "P", 40).modes} == {4}
    assert [mode.degeneracy for mode in symrpa.modes(state, "G", 6, symmetry=False, tol=1e-5).modes] == [3, 3]


def test_what_the_unstable_modes_of_cylinders_and_spheres_are():
    pair = symrpa.modes(diblock("hexagonal", 0.48, 10.9), "G", 2).modes[0]
    (toward_layers,) = symrpa.describe(pair).superpositions
    assert pair.value < 0 and np.sort(toward_layers.amplitudes.real) == pytest.approx([-0.5] * 4 + [1] * 2, abs=1e-4)
    triplet = symrpa.modes(diblock("bcc", 0.448, 10.8), "G", 3).modes[0]
    anatomy = symrpa.describe(triplet)
    first = anatomy.superpositions[0]
    assert first.group.symbol == "R-3m" and (anatomy.stars[0].waves, anatomy.stars[0].weight > 0.99) == (12, True)
    assert first.amplitudes.real == pytest.approx(np.where(first.waves.sum(1) == 0, 1, -1), abs=1e-4)
    # Displaced along it, the spheres run together into cylinders.
    start = dataclasses.replace(symrpa.displace(triplet, 1.0), phase="cylinders")
    assert start.group == first.group and abs(start.phi.sum(0) - 1).max() < 1e-5


def test_a_mode_along_the_cylinders_makes_spheres():
    cylinders = diblock("hexagonal", 0.427, 10.9)
    start = symrpa.displace(symrpa.modes(cylinders, [1 / 3, 1 / 3, 3.88], 1).modes[0], 1.5)
    spheres = symrpa.solve(cylinders.melt, start)
    assert start.dim == 3 and spheres.free_energy == pytest.approx(diblock("bcc", 0.427, 10.9).free_energy, abs=3e-6)


def test_a_warm_start_from_gamma_loses_no_level():
    state = diblock("gyroid", 0.3745, 12, grid=16, steps=16)
    found = symrpa.bands(state, ["G", (0, 0.06, 0)], 3, 16)
    assert found.eigenvalues[1] == pytest.approx(
        symrpa.modes(state, found.k[1], 16, method="dense").eigenvalues, abs=2e-4
    )
