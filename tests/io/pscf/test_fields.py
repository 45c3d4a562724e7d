"""Field files, cells and group names."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from support import SHARED, needs_shared

import symrpa
from spacegroups import space_group
from symrpa.cell import Cell, generic_cell
from symrpa.io.pscf.crystal import group_name, read_cell, read_group, written_cell
from symrpa.io.pscf.fields import basis_text, read_field, rgrid_text
from symrpa.io.pscf.stars import contract

FILES = SHARED / "pscf-files"
GROUPS = [
    "p-1",
    "p2",
    "pg",
    "p3",
    "p6mm",
    "c2mm",
    1,
    4,
    14,
    43,
    "70:1",
    76,
    78,
    136,
    152,
    "166:R",
    166,
    194,
    198,
    212,
    214,
    "227:1",
    230,
]


def read(text, *arguments):
    Path("field").write_text(text)
    return read_field(Path("field"), *arguments)


@pytest.mark.parametrize("name", GROUPS)
def test_a_write_and_a_read_lose_nothing(name):
    group = space_group(name)
    grid, cell = group.legal_grid([8, 6, 10][: group.dim]), generic_cell(group)
    values = group.symmetrize(np.random.default_rng(0).normal(size=(2, *grid)))
    texts = [
        basis_text(contract(values, group, cell, x)[0], cell, group, group_name(group, x), x) for x in (True, False)
    ]
    for found in [read(rgrid_text(values, cell, group)), *(read(text, grid) for text in texts), read(texts[1])]:
        assert found.values == pytest.approx(values, abs=1e-12) and found.group == group
        assert found.cell.metric == pytest.approx(cell.metric, abs=1e-11)


def test_the_first_index_varies_fastest_and_the_group_is_optional():
    values = np.arange(60.0).reshape(1, 6, 10)
    text = rgrid_text(values, Cell((1, 2)), None)
    assert [float(x) for x in text.splitlines()[15:18]] == [0, 10, 20]
    found = read(
        text.replace("group_name\n    p_1\n", "").replace("rectangular", "'rectangular'").replace("mesh", "ngrid")
    )
    assert np.array_equal(found.values, values) and found.group is None


@pytest.mark.parametrize("grid", [(7,), (6, 5), (4, 5, 6)])
def test_k_grids_of_both_programs(grid):
    values = np.random.default_rng(0).normal(size=(2, *grid))
    header = "\n".join(rgrid_text(values, Cell((1.0,) * len(grid)), None).splitlines()[:15]) + "\n"
    waves = np.fft.fftn(values, axes=range(1, len(grid) + 1), norm="forward")
    cpp = "".join(
        f"{n} {a.real} {a.imag} {b.real} {b.imag}\n"
        for n, (a, b) in enumerate(waves[..., : grid[-1] // 2 + 1].reshape(2, -1).T)
    )
    fortran = "".join(
        f" ({a.real}, {a.imag}) ({b.real},{b.imag})\n" for a, b in waves[:, : grid[0] // 2 + 1].reshape(2, -1).T
    )
    assert read(header + cpp).values == pytest.approx(values) and read(header + fortran).values == pytest.approx(values)


def test_triclinic_parameters_are_polar_angles():
    cell = Cell((2, 2.2, 2.4), (80, 95, 105))
    system, (a, b, c, phi, theta, gamma) = written_cell(cell, None)
    edges = np.array(
        [
            [a, 0, 0],
            [b * np.cos(gamma), b * np.sin(gamma), 0],
            c * np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]),
        ]
    )
    assert edges[1] @ edges[2] == pytest.approx(
        2.2 * 2.4 * np.cos(np.radians(80))
    ) and edges @ edges.T == pytest.approx(cell.metric)
    assert read_cell(system, 3, [a, b, c, phi, theta, gamma]).angles == pytest.approx(cell.angles)


def test_group_names():
    names = {
        136: "P_42%m_n_m",
        14: "P_1_21%c_1",
        "227:1": "F_d_-3_m:1",
        166: "R_-3_m:H",
        64: "C_m_c_a",
        "p6mm": "p_6_m_m",
        "p2gg": None,
    }
    assert {name: group_name(space_group(name), False) for name in names} == names
    assert group_name(space_group(227), True) == "F d -3 m : 2"
    assert [
        read_group(name, dim, Path()).symbol for name, dim in (("166", 3), ("R -3 m", 3), ("p_2_g_g", 2), ("2", 1))
    ] == ["R-3m:R", "R-3m:H", "p2mg", "p-1"]


def test_a_field_with_the_wrong_group_and_an_absurd_mesh():
    layers = np.cos(np.indices((2, 8, 8, 8))[1] * np.pi / 4)
    with pytest.raises(symrpa.InputError, match="lacks the symmetry of Ia-3d"):
        symrpa.Phase("Ia-3d", [3.0], field=layers)
    with pytest.raises(symrpa.InputError, match="line 15: .*GB of memory"):
        read(rgrid_text(layers, Cell((3, 3, 3)), None).replace("8  8  8", "99999  99999  99999"))


@pytest.mark.slow
def test_memory_goes_with_the_size_of_the_file():
    header = "\n".join(rgrid_text(np.zeros((2, 1, 1, 1)), Cell((3, 3, 3)), None).splitlines()[:14])
    Path("field").write_text(header + "\n128 128 128\n" + "1.250000000e+00 -2.500000000e+00\n" * 128**3)
    tracemalloc.start()
    found, peak = read_field(Path("field")), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.values.shape == (2, 128, 128, 128) and peak < 8 * Path("field").stat().st_size


@needs_shared
@pytest.mark.parametrize(("name", "tolerance"), [("w_hex", 1e-8), ("mask", 1e-8), ("c_c15_1", 3e-6)])
def test_matching_basis_and_grid_files(name, tolerance):
    grid = read_field(FILES / f"fields/{name}.rf").values
    assert abs(read_field(FILES / f"fields/{name}.bf").values - grid).max() < tolerance


@needs_shared
def test_odd_examples():
    assert read_field(FILES / "fields/film_48x96.rf").values.shape == (2, 48, 96)
    assert read_field(FILES / "fields/no_group.rf").group is None
    with pytest.raises(symrpa.InputError, match="0 rows"):
        read_field(FILES / "fields/header_only")
    job = symrpa.read_job(FILES / "cpp/triblock-altGyr/param", FILES / "fields/w_altG_fort.bf")
    assert job.solve().free_energy == pytest.approx(3.96422959, abs=1e-5)


@needs_shared
@pytest.mark.parametrize(
    "name",
    [
        "cpp/diblock-hex/in/w.bf",
        "cpp/triblock-altGyr/in/w.bf",
        "cpp/diblock-c15_1/in/w.bf",
        "fortran/triblock-altGyr/in.omega",
    ],
)
def test_our_labels_are_the_programs_own(name):
    found, table = read_field(FILES / name), np.loadtxt(FILES / name, skiprows=15)
    rows = contract(found.values, found.group, found.cell, "altGyr" in name)[0]  # both list open pairs as Fortran does
    ours, theirs = (
        x[np.lexsort(x[:, len(found.values) :].T)] for x in (np.c_[rows.values, rows.labels, rows.sizes], table)
    )
    assert ours == pytest.approx(theirs, abs=1e-9)
