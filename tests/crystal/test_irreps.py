import warnings

import numpy as np
import pytest

import spacegroups as sg
from spacegroups.database import PLANE_GROUPS

WAVEVECTORS = [
    (0, 0, 0),
    (0.5, 0.5, 0.5),
    (-0.5, 0.5, 0),
    (0, 1, 0),
    (1 / 3, 1 / 3, 0.5),
    (0.5, 0, -0.21),
    (0.13, 0.29, 0.41),
]
QUICK = [1, 4, 14, 19, 43, 70, 76, 92, 122, 142, 146, 161, 169, 190, 194, 198, 205, 214, 220, "227:1", 229, 230]
GROUPS = [*QUICK, *PLANE_GROUPS, "p-1"] + [
    pytest.param(n, marks=pytest.mark.slow) for n in range(1, 231) if n not in QUICK
]


def invariant_operator(group, k, grid, random):
    """V D V in plane waves, for a random invariant potential V and an invariant function D of the shortest h + k."""
    waves, size = group.waves(grid), np.array(grid)
    h = np.array(np.unravel_index(waves, grid)).T
    potential = np.fft.fftn(group.symmetrize(random.normal(size=grid))) / size.prod()
    V = potential[tuple(np.moveaxis((h[:, None] - h) % size, -1, 0))]
    metric = np.linalg.inv((group.rotations.transpose(0, 2, 1) @ group.rotations).mean(0))
    aliases = (h + k)[:, None] + (np.indices((5,) * group.dim).reshape(group.dim, -1).T - 2) * size
    return V @ (V / (1 + np.einsum("wai,ij,waj->wa", aliases, metric, aliases).min(1))[:, None]) + V


@pytest.mark.parametrize("name", GROUPS)
def test_bases_block_diagonalise_an_invariant_operator(name):
    group, random = sg.space_group(name), np.random.default_rng(0)
    grid = group.legal_grid([5] * group.dim)
    for k in (np.array(k[: group.dim]) for k in WAVEVECTORS):
        basis, H = sg.adapted_basis(group, k, grid), invariant_operator(group, k, grid, random)
        B = basis.to_waves(np.eye(basis.size, dtype=complex)).T
        assert abs(B.conj().T @ B - np.eye(len(H))).max() < 1e-12
        assert abs(basis.from_waves(B.T) - np.eye(len(H))).max() < 1e-12
        found, expected = B.conj().T @ H @ B, np.zeros_like(H)
        for block in basis.blocks:
            matrix = found[block.rows[0], block.rows[0]]
            assert block.degeneracy == len(block.rows) * (1 + block.kramers)
            assert not block.real or abs(matrix.imag).max() < 1e-12
            if block.kramers:
                assert abs(np.diff(np.linalg.eigvalsh(matrix).reshape(-1, 2))).max() < 1e-12
            for row, conjugate in zip(block.rows, block.conjugate, strict=True):
                expected[row, row] = matrix.conj() if conjugate else matrix
        assert abs(found - expected).max() < 1e-12
        assert len({block.label for block in basis.blocks}) == len(basis.blocks)


@pytest.mark.parametrize("name", GROUPS)
def test_one_invariant_function_for_each_orbit_of_the_smallest_grid(name):
    group = sg.space_group(name)
    grid = group.legal_grid([2] * group.dim)
    basis = sg.invariant_basis(group, group, np.zeros(group.dim), grid)
    B = basis.to_waves(np.eye(basis.size, dtype=complex))
    assert basis.size == group.orbits(grid).max() + 1
    assert abs(B @ B.conj().T - np.eye(basis.size)).max() < 1e-12


@pytest.mark.parametrize("name", [x for x in GROUPS if not (isinstance(x, str) and x.islower())])
def test_characters_agree_with_spgrep(name):
    spgrep, group = pytest.importorskip("spgrep"), sg.space_group(name)
    candidates = np.vstack([group.centring[1:], group.centring[1:] - np.eye(3)[0], np.eye(3)])
    triples = np.array([candidates[list(i)] for i in np.ndindex(*[len(candidates)] * 3)])
    P = triples[np.isclose(np.linalg.det(triples), 1 / len(group.centring)).argmax()].T  # primitive edges, as columns
    R, t = group.rotations[group.cosets], group.translations[group.cosets]
    for k in map(np.array, WAVEVECTORS[:6]):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            primitive = np.rint(np.linalg.inv(P) @ R @ P).astype(int), t @ np.linalg.inv(P).T
            theirs, chosen = spgrep.get_spacegroup_irreps_from_primitive_symmetry(*primitive, k @ P)
        little = sg.little_group(group, k)
        assert np.array_equal(little.rotations, R[chosen]) and len(theirs) == len(little.irreps)
        for matrices in theirs:
            characters = np.trace(matrices, axis1=1, axis2=2)
            assert min(abs(characters - irrep.characters).max() for irrep in little.irreps) < 1e-8


def test_time_reversal_joins_the_gyroids_levels():
    def levels(k):
        return sorted(
            {irrep.label: irrep.degeneracy for irrep in sg.little_group(sg.space_group("Ia-3d"), k).irreps}.values()
        )

    assert levels([0, 1, 0]) == [2, 4, 6] and levels([0.5, 0.5, 0.5]) == [4, 4]


@pytest.mark.parametrize(
    ("name", "labels", "vector"),
    [
        ("Pm-3m", "A1g A1u A2g A2u Eg Eu T1g T1u T2g T2u", "T1u"),
        ("P-43m", "A1 A2 E T1 T2", "T2"),
        ("Pmmm", "Ag Au B1g B1u B2g B2u B3g B3u", "B1u B2u B3u"),
        ("P-6m2", "A1' A1'' A2' A2'' E' E''", "A2'' E'"),
        ("P6/m", "Ag Au Bg Bu E1g E1u E2g E2u", "Au E1u"),
        ("P-42m", "A1 A2 B1 B2 E", "B2 E"),
        ("R-3m", "A1g A1u A2g A2u Eg Eu", "A2u Eu"),
        ("p6mm", "A1 A2 B1 B2 E1 E2", "E1"),
        ("p-1", "Ag Au", "Au"),
    ],
)
def test_mulliken_labels(name, labels, vector):
    little = sg.little_group(group := sg.space_group(name), np.zeros(group.dim))
    assert sorted({irrep.label for irrep in little.irreps}) == labels.split()
    traces = np.trace(little.rotations, axis1=1, axis2=2)
    assert sorted({irrep.label for irrep in little.irreps if abs(irrep.characters @ traces) > 1e-6}) == vector.split()


def test_k_snaps_and_labels_hold_along_a_line():
    little = sg.little_group(sg.space_group("p6mm"), [0.3333, 0.3333])
    assert little.k.tolist() == [1 / 3, 1 / 3] and len(little.rotations) == 6
    assert sg.little_group(sg.space_group("p6mm"), [0.333, 0.331]).k.tolist() == [0.333, 0.331]
    near, far = (sg.little_group(sg.space_group("Ia-3d"), [0, x, 0]).irreps for x in (0.4, 0.41))
    assert all(abs(a.characters - b.characters).max() < 0.1 for a, b in zip(near, far, strict=True))


def test_invariant_functions_and_projectors():
    group, grid = sg.space_group("Ia-3d"), (8, 8, 8)
    threefold = sg.subgroup(group, "-3")
    basis = sg.invariant_basis(group, threefold, [0, 0, 0], grid)
    waves = np.zeros(512, complex)
    waves[group.waves(grid)] = basis.to_waves(np.random.default_rng(0).normal(size=basis.size))
    field = np.fft.ifftn(waves.reshape(grid)).real
    assert field.std() > 0 and threefold.symmetrize(field) == pytest.approx(field)
    with pytest.raises(sg.GroupError, match="change k"):
        sg.invariant_basis(group, threefold, [0.1, 0, 0], grid)
    full, x = sg.adapted_basis(group, [0.5, 0.5, 0.5], grid), np.random.default_rng(1).normal(size=256)
    assert sum(full.project(x, block) for block in full.blocks) == pytest.approx(x)
