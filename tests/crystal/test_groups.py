import pickle

import numpy as np
import pytest

import spacegroups as sg
from spacegroups.database import PLANE_GROUPS, call_spglib, settings


def lattice_for(group, seed=0):
    x = np.random.default_rng(seed).uniform(size=(group.dim, group.dim))
    metric = (group.rotations.transpose(0, 2, 1) @ (x @ x.T + np.eye(group.dim)) @ group.rotations).mean(0)
    return np.linalg.cholesky(metric)


def test_every_setting_by_number_and_by_its_own_symbol():
    for hall, entry in settings()[0].items():
        group = sg.space_group(f"{entry.number}:{entry.choice}" if entry.choice else entry.number)
        data = call_spglib("get_symmetry_from_database", hall)
        assert group == sg.SpaceGroup(data["rotations"], data["translations"])
        assert sg.space_group(group.symbol) == group, group.symbol


@pytest.mark.parametrize("name", ["Ia-3d", "Ia3̄d", "I a -3 d", "I_a_-3_d", "ia3d", 230, "230", "I 41/a -3 2/d"])
def test_spellings(name):
    assert sg.space_group(name).symbol == "Ia-3d"


def test_defaults_and_dimensions():
    assert sg.space_group("Fd-3m").symbol == "Fd-3m:2" == sg.space_group("F d -3 m : 2").symbol
    assert sg.space_group("R-3m").symbol == "R-3m:H"
    assert sg.space_group("P_42%m_n_m") == sg.space_group("P4₂/mnm") == sg.space_group(136)
    assert sg.space_group("Cmca") == sg.space_group(64)
    assert [sg.space_group(name).dim for name in ("P6mm", "p6mm", "p-1", "P-1")] == [3, 2, 1, 3]
    assert sg.space_group(17, 2) == sg.space_group("P 6 m m", 2) == pickle.loads(pickle.dumps(sg.space_group("p6m")))
    with pytest.raises(sg.GroupError, match="Did you mean 'Ia-3d'"):
        sg.space_group("Ia-3dd")
    with pytest.raises(sg.GroupError, match="settings: 1, 2"):
        sg.space_group("Fd-3m:3")
    with pytest.raises(sg.GroupError, match="do not form a group"):
        sg.SpaceGroup([np.eye(2), [[0, -1], [1, 0]]], np.zeros((2, 2)))


def test_plane_groups_are_recognised_from_their_operations():
    for name in PLANE_GROUPS:
        group = sg.space_group(name)
        assert sg.SpaceGroup(group.rotations, group.translations).symbol == name


def test_extinctions():
    assert [len(sg.space_group("p2gg").star(h)[0]) for h in ((1, 0), (0, 1), (1, 1))] == [0, 0, 4]
    gyroid = sg.space_group("Ia-3d")
    assert [len(gyroid.star(h)[0]) for h in ((1, 1, 0), (2, 0, 0), (2, 1, 1), (2, 2, 0))] == [0, 0, 24, 12]
    assert len(gyroid.positions([0.125, 0.125, 0.125])) == 16
    assert len(sg.space_group("P6_3/mmc").positions([0.333, 0.667, 0.25])) == 2


@pytest.mark.parametrize(
    ("name", "grid", "nearest"),
    [
        ("Ia-3d", (30, 30, 30), "28×28×28 or 32×32×32"),
        ("p6mm", (24, 32), "24×24 or 32×32"),
        ("Fddd", (18, 32, 56), "20×32×56"),
    ],
)
def test_illegal_grids(name, grid, nearest):
    with pytest.raises(sg.GroupError, match=nearest):
        sg.space_group(name).check_grid(grid)


@pytest.mark.parametrize("name", ["Ia-3d", "I4_132", "P6_3/mmc", "R-3m", "Fddd:1", "P2_1/c", "p4gm", "p31m", "p-1"])
def test_group_of_a_field_wherever_its_origin(name):
    group = sg.space_group(name)
    grid, random = group.legal_grid([24] * group.dim), np.random.default_rng(1)
    h = (np.moveaxis(np.indices(grid), 0, -1) + np.array(grid) // 2) % grid - np.array(grid) // 2
    field = np.fft.ifftn(np.fft.fftn(random.normal(size=grid)) * (abs(h).sum(-1) <= 6)).real
    waves = np.fft.fftn(group.symmetrize(field)) * np.exp(2j * np.pi * h @ random.uniform(size=group.dim))
    found = sg.field_group(np.fft.ifftn(waves).real, lattice_for(group))
    assert (found.symbol, len(found.rotations)) == (group.symbol.partition(":")[0], len(group.rotations))


def test_subgroups_and_isotropy():
    gyroid = sg.space_group("Ia-3d")
    named = [sg.subgroup(gyroid, spec) for spec in ("-3", "C3i", "R-3", "-3[111]", "z,x,y; -x,-y,-z")]
    assert all(each == named[0] for each in named) and named[0].symbol == "R-3" and len(named[0].rotations) == 12
    assert sg.subgroup(gyroid, "-3[1-11]") != named[0]
    assert [each.symbol for each in sg.isotropy(gyroid, "T2g")] == ["R-3c", "Fddd"]
    assert [each.symbol for each in sg.isotropy(gyroid, "A1u")] == ["I4_132"]
    assert [each.symbol for each in sg.isotropy(sg.space_group("p6mm"), "E2")] == ["c2mm"]
    for spec in ("6mm", "x,y", "x+y,y,z"):
        with pytest.raises(sg.GroupError):
            sg.subgroup(gyroid, spec)


def test_special_points():
    points = sg.special_points(sg.space_group("Im-3m"), np.eye(3))
    assert {name: k.tolist() for name, k in points.items()} == {
        "G": [0, 0, 0],
        "H": [0, 1, 0],
        "P": [0.5] * 3,
        "N": [0.5, 0.5, 0],
    }
    for name, path in (("p6mm", "G-M-K-G"), ("p4mm", "G-X-M-G"), ("p2mm", "G-X-S-Y-G"), ("p-1", "G-X")):
        group = sg.space_group(name)
        assert sg.standard_path(group, lattice_for(group)) == path
    hexagonal = sg.space_group("p6mm")
    assert sg.special_points(hexagonal, lattice_for(hexagonal))["K"] == pytest.approx([1 / 3, 1 / 3])
    assert sg.name_k(sg.space_group("Ia-3d"), np.eye(3), [0.625, -0.375, 0.375]) == "between P and H"


BRAVAIS = [
    2,
    10,
    12,
    47,
    65,
    69,
    71,
    123,
    139,
    166,
    191,
    221,
    225,
    229,
    "p2",
    "p2mm",
    "c2mm",
    "p4",
    "p6",
    "p3m1",
    "p-1",
]


@pytest.mark.parametrize("name", BRAVAIS)
def test_zone_of_every_bravais_lattice(name):
    group = sg.space_group(name)
    lattice, k = lattice_for(group), np.random.default_rng(2).normal(size=group.dim)
    points = sg.special_points(group, lattice)
    assert set(sg.standard_path(group, lattice).replace("|", "-").split("-")) <= set(points)
    reduced = sg.reduce_k(group, lattice, k)
    assert group.allows(reduced.shift) and k @ reduced.rotation == pytest.approx(reduced.k + reduced.shift)
    for rotation in group.laue:
        assert sg.reduce_k(group, lattice, k @ rotation + 6).k == pytest.approx(reduced.k)
    # A mesh integrates every smooth invariant function, such as the sum of cos(k·R) over a star of lattice vectors.
    for shifted in (False, True):
        mesh = sg.irreducible_mesh(group, lattice, 0.7, shifted)
        assert mesh.weights.sum() == pytest.approx(1) and mesh.k.any(1).all() == shifted
        vectors = group.laue @ (group.centring[-1] + np.eye(group.dim)[0])
        assert mesh.weights @ np.cos(2 * np.pi * mesh.k @ vectors.T).mean(1) == pytest.approx(0, abs=1e-9)
