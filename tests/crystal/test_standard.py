"""The full group and the standard cell of a sum of waves, in any cell and at any origin."""

import numpy as np
import pytest

import spacegroups as sg


def crystal(group, random):
    """The waves of a general field with this group, and a general lattice for it."""
    dim = group.dim
    seed = random.uniform(size=(dim, dim))
    metric = (group.rotations.mT @ (seed @ seed.T + 2 * np.eye(dim)) @ group.rotations).mean(0)
    h = np.indices((13,) * dim).reshape(dim, -1).T - 6
    sizes = np.einsum("ni,ij,nj->n", h, np.linalg.inv(metric), h)
    h = h[sizes < sizes[abs(h).max(1) == 6].min() * (1 - 1e-9)]
    sites = np.einsum("gij,nj->ngi", group.rotations, random.uniform(size=(3, dim))) + group.translations
    return h, np.exp(-2j * np.pi * sites @ h.T).sum(1), np.linalg.cholesky(metric)


def check(number, dim):
    group, random = sg.space_group(number, dim), np.random.default_rng(number)
    h, c, lattice = crystal(group, random)
    supercell = np.array([[1, 1, 0], [-1, 2, 0], [0, 1, 1]])[:dim, :dim]
    moved = c * np.exp(2j * np.pi * h @ random.uniform(size=dim)) + 1e-5 * random.normal(size=c.shape)
    setting = sg.standard_setting(h @ supercell.T, moved, supercell @ lattice)
    assert setting.group == group and np.linalg.det(setting.metric) == pytest.approx(np.linalg.det(lattice) ** 2)
    h, c = setting.convert(h @ supercell.T, moved)
    x = random.uniform(size=dim)
    values = c @ np.exp(2j * np.pi * h @ (group.rotations @ x + group.translations).T)
    assert abs(values - values[:, :1]).max() < 1e-3 * abs(c).max()


@pytest.mark.parametrize("number", [2, 15, 43, 70, 76, 142, 167, 178, 194, 214, 227, 230])
def test_space_groups(number):
    check(number, 3)


@pytest.mark.slow
def test_all_space_groups():
    for number in range(1, 231):
        check(number, 3)


@pytest.mark.parametrize("number", range(1, 18))
def test_plane_groups(number):
    check(number, 2)


def test_a_uniform_field_has_no_setting():
    with pytest.raises(sg.GroupError, match="uniform"):
        sg.standard_setting(np.array([[0, 0], [1, 0]]), np.array([1, 0]), np.eye(2))


def test_the_lattice_that_vectors_generate():
    basis = sg.lattice_basis(np.array([[1, 1, 0], [1, -1, 0], [0, 1, 1], [2, 1, 1]]))
    assert round(abs(np.linalg.det(basis))) == 2 and not (basis.sum(1) % 2).any()
    assert sg.lattice_basis(np.array([[4, 6], [6, 9]])).tolist() in ([[2, 3]], [[-2, -3]])


def test_the_symmetric_directions_of_a_cube():
    directions = sg.symmetric_directions(sg.space_group("Pm-3m").rotations.astype(float))
    assert [int((abs(v) > 0.1).sum()) for v in directions] == [1, 3, 2]
    assert len(sg.symmetric_directions(sg.space_group("P-43m").rotations.astype(float))) == 3  # [100], and ±[111]
