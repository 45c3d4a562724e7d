"""Scattering and elasticity."""

import numpy as np
import pytest
from support import abc, diblock, leibler

import symrpa
from symrpa.observables.elastic import MANDEL, VOIGT
from symrpa.response.strain import mandel_basis


def test_the_disordered_melt_scatters_as_leibler_says():
    state = diblock("disordered", 0.4, 10)
    assert symrpa.scatter(state, [1, 2, 3]).intensity == pytest.approx([1 / (leibler(0.4, 14**0.5) - 20)])
    curve = symrpa.powder(state, contrast={"A": 3, "B": 1}, b=0.7, N=400)
    assert curve.intensity == pytest.approx(4 / (leibler(0.4, curve.q * 14) - 20)) and not curve.peaks


def test_lamellae():
    state = diblock("lamellar", 0.5, 15)
    found = symrpa.scatter(
        state, [(3, 0, 0), (4, 1, 0), (0, 4, 0), (-4, 0, 1), (2 * np.pi / state.cell.lengths[0], 0, 0)]
    )
    assert found.intensity[:4] == pytest.approx([0.25531, 9.3877, 0.14373, 9.3877], rel=0.005)
    assert found.to_dict()["intensity"][4] is None and "diverges" in repr(found)
    assert found.peaks[0].intensity == pytest.approx(abs(np.fft.fft(state.phi[0], norm="forward")[1]) ** 2, rel=1e-4)


def test_intensity_is_the_diagonal_of_the_dense_response():
    state, k, contrast = (
        symrpa.solve(abc(), "alternating-gyroid", grid=8, steps=10),
        [0.3, -0.1, 0.45],
        np.array([1, 0.3, -0.5]),
    )
    matrices = symrpa.response_matrices(state, k)
    chosen = np.flatnonzero(abs(matrices.waves).max(1) < 2)
    expected = np.einsum("i,ipjp,j->p", contrast, matrices.full, contrast).real[chosen]
    found = symrpa.scatter(
        state,
        matrices.waves[chosen] @ state.cell.reciprocal,
        contrast=dict(zip("ABC", contrast, strict=True)),
        assume_stable=True,
    )
    assert found.intensity == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_the_powder_curve_is_the_mean_over_directions():
    state = diblock("hexagonal", 0.38, 13)
    curve, directions = symrpa.powder(state, assume_stable=True), np.random.default_rng(0).normal(size=(60, 3))
    n = abs(curve.q - 6.3).argmin()
    sample = symrpa.scatter(
        state, curve.q[n] * directions / np.linalg.norm(directions, axis=1)[:, None], assume_stable=True
    )
    assert curve.intensity[n] == pytest.approx(sample.intensity.mean(), rel=0.1)
    assert [(peak.multiplicity, round((peak.q / curve.peaks[0].q) ** 2)) for peak in curve.peaks[:3]] == [
        (6, 1),
        (6, 3),
        (6, 4),
    ]


def test_a_detector_image():
    state = diblock("bcc", 0.4, 11.4)
    image = symrpa.detector(state, (1, 1, 1), pixels=20, assume_stable=True)
    assert abs(image.q @ np.ones(3)).max() < 1e-9 and np.isinf(image.intensity).sum() >= 6
    assert (np.linalg.norm(image.spots[:, :3], axis=1) < 1.01 * image.peaks[0].q).sum() == 6
    pixel = tuple(np.array(image.intensity.shape) // 2 + [3, 1])
    assert image.intensity[pixel] == pytest.approx(
        symrpa.scatter(state, image.q[pixel], assume_stable=True).intensity[0], rel=3e-3
    )


def test_an_unstable_phase_has_no_intensity():
    with pytest.raises(symrpa.InputError, match="unstable.*no meaning"):
        symrpa.scatter(diblock("lamellar", 0.35, 13.5), [1, 2, 3])


def test_the_gyroids_constants():
    found = symrpa.elastic(diblock("gyroid", 0.43, 12))
    C = found.stiffness
    assert [C[0, 0], C[0, 1], C[3, 3]] == pytest.approx([0.1715, 0.0893, 0.0900], rel=0.005)
    assert found.born_stable and np.count_nonzero(C) == 12
    assert found.shear["reuss"] == pytest.approx(5 / (4 / (C[0, 0] - C[0, 1]) + 3 / C[3, 3]))
    assert found.shear["voigt"] == pytest.approx((C[0, 0] - C[0, 1] + 3 * C[3, 3]) / 5)


def strained_energy(state, strain):
    turns = symrpa.cell.cartesian_rotations(state.group, state.cell)
    group = state.group.select(abs(turns @ strain @ turns.transpose(0, 2, 1) - strain).max((1, 2)) < 1e-12)
    cell = symrpa.Cell.from_metric(state.cell.vectors @ (np.eye(state.dim) + 2 * strain) @ state.cell.vectors.T)
    return symrpa.solve(
        state.melt, symrpa.Phase(group, cell, field=state.w), grid=state.grid, steps=state.steps, relax=False
    ).free_energy


@pytest.mark.parametrize(
    "arguments",
    [("lamellar", 0.45, 15), ("hexagonal", 0.35, 15), ("bcc", 0.3, 14.5), ("gyroid", 0.43, 12), ("fddd", 0.43, 12)],
)
def test_the_stiffness_is_that_of_strained_solutions(arguments):
    found = symrpa.elastic(diblock(*arguments))
    state, where = found.state, VOIGT[found.state.dim]
    C = found.stiffness[np.ix_(where, where)] * np.outer(MANDEL[where], MANDEL[where])
    for strain in np.eye(len(C))[[0, -1]] * 4e-3:
        energies = [strained_energy(state, x * np.tensordot(strain, mandel_basis(state.dim), 1)) for x in (-1, 0, 1)]
        assert np.diff(energies, 2)[0] == pytest.approx(strain @ C @ strain, rel=0.005)


def test_moduli_of_weakly_segregated_layers():
    """A single wave near the spinodal has K / B = 1 / 4q²."""
    state = diblock("lamellar", 0.5, 10.55)
    found, real = symrpa.elastic(state), symrpa.elastic(state, temperature=400, volume=50)
    assert found.bending / found.compression == pytest.approx((state.cell.lengths[0] / (4 * np.pi)) ** 2, rel=0.02)
    assert real.compression == pytest.approx(found.compression * 1.380649e-23 * 400 / 50e-27) and real.unit == "Pa"
