"""The kernels against plain NumPy, and against finite differences of ln Q."""

import ctypes
import dataclasses
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT, diblock, random_melt, real_chain, twin_log_q, twin_potential

import symrpa
from spacegroups import adapted_basis, invariant_basis, space_group
from symrpa.cell import Cell, coupled_axes, free_strains, generic_cell
from symrpa.kernels import looped, target, unroll
from symrpa.kernels.bloch_tables import KINDS
from symrpa.kernels.folding import centring_shifts, folding_for, lane_transform
from symrpa.kernels.functions import line_function
from symrpa.kernels.layout import layout_for
from symrpa.melt import with_amount
from symrpa.response import bases
from symrpa.response.ideal import IdealResponse
from symrpa.response.program import linearisation
from symrpa.response.wavevector import Wavevector
from symrpa.scft.gas import Gas

CRYSTALS = {
    "p-1": (13,), "p1": (6, 10), "c2mm": (8, 6), "p6mm": (9, 9), "P1": (5, 4, 6), "C2/m": (6, 4, 5), "Fddd": (8, 4, 12),
    "R-3m": (6, 6, 6), "P6_3/mmc": (6, 6, 4), "I4_132": (8, 8, 8), "Fm-3m": (6, 6, 6),
    "Ia-3d": (16, 16, 16), "Im-3m": (10, 10, 10), "Fd-3m": (12, 12, 12), "R3": (12, 12, 6), "P-1": (8, 12, 8),
    "p6": (16, 16), "Cmmm": (12, 8, 7), "p4mm": (20, 20),
}  # fmt: skip
REAL_CHAINS = ("p-1", "c2mm", "p6", "P1", "I4_132", "P6_3/mmc", "Im-3m")  # these get one more species
STEPS = 7


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n", [1, 2, 3, 8, 12, 16, 17, 20, 27, 28, 34, 48, 49, 64, 67, 96, 330])
def test_line_transforms(n, dtype):
    random = np.random.default_rng(n)
    x, factor = random.normal(size=(2, n, 2, target.lanes(dtype))), random.uniform(size=(2, n)).astype(dtype)
    z, points = x[:, :, 0] + 1j * x[:, :, 1], np.arange(2 * n, dtype=np.uint32)
    spectrum = np.fft.fft(z, axis=1)
    by_lane = random.uniform(size=z.shape).astype(dtype)
    for kind, factors, expected in (
        (unroll.FILTER, factor, n * np.fft.ifft(spectrum * factor[..., None], axis=1)),
        (unroll.LANE_FILTER, by_lane, n * np.fft.ifft(spectrum * by_lane, axis=1)),
        (unroll.FORWARD, factor, spectrum),
        (unroll.BACKWARD, factor, n * np.fft.ifft(z, axis=1)),
    ):
        data = target.aligned_zeros(x.shape, dtype)
        data[:] = x
        run_at(line_function(n, kind, dtype), data, points, 2, factors, factors[0].nbytes, n, kind, 0)
        assert abs(data[:, :, 0] + 1j * data[:, :, 1] - expected).max() < 20 * np.finfo(dtype).eps * abs(expected).max()


def run_at(address, *arguments):
    values = [x.ctypes.data if isinstance(x, np.ndarray) else x for x in arguments]
    ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * len(values))(address)(*values)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", ["p-1", "p6", "Ia-3d", "Im-3m", "R3"])
def test_the_work_at_points_is_that_of_its_plain_twin(name, dtype):
    group, random = space_group(name), np.random.default_rng(0)
    layout = layout_for(group, CRYSTALS[name], coupled_axes(generic_cell(group).reciprocal_metric))
    bloch = layout.bloch(dtype)
    tables, coefficients = bloch.points, bloch.coefficients(random.normal(size=(3, len(layout.first))))
    for kind in KINDS:
        fields = target.aligned_zeros((2, 3, *tables.twiddles.shape), dtype)
        fields[:] = random.normal(size=fields.shape[1:])
        for address, given in zip((tables.functions[kind], looped.point_function(bloch.dtype)[0]), fields, strict=True):
            where = tables.every, len(tables.every) - 1 | 1, tables.twiddles, tables.places, tables.orders
            run_at(int(address), *given, *coefficients, 10**9, *where, kind, tables.transform)
        assert abs(fields[0] - fields[1]).max() < 20 * np.finfo(dtype).eps * abs(fields).max()


@pytest.mark.parametrize(
    ("name", "grid"),
    [("Ia-3d", (80, 80, 80)), ("Fd-3m", (56, 56, 56)), ("P4_2/mnm", (80, 80, 48)), ("p6mm", (24, 24))],
)
@pytest.mark.parametrize("lanes", [2, 8, 16])
def test_one_perturbation_fills_all_lanes_and_stores_no_point_twice(name, grid, lanes):
    group = space_group(name)
    axes = coupled_axes(generic_cell(group).reciprocal_metric)
    folding = folding_for(group, grid, axes, lanes)
    stored = np.prod(grid // folding.ratios) // len(centring_shifts(group, grid, folding.ratios, axes))
    assert len(folding.classes) == lanes and stored * lanes * len(group.centring) == np.prod(grid)
    characters = np.exp(2j * np.pi * (folding.images / folding.ratios) @ folding.classes.T)
    assert lane_transform(folding.butterflies, lanes) == pytest.approx(characters)


@pytest.mark.parametrize(("name", "k"), [("Ia-3d", (0, 0, 0)), ("Ia-3d", (0.3, 0.1, 0.2)), ("p6", (1 / 3, 1 / 3))])
def test_the_compiled_change_of_basis_is_that_of_spacegroups(name, k):
    basis = adapted_basis(space_group(name), k, CRYSTALS[name])
    x = np.random.default_rng(0).normal(size=(2, 3, basis.size, 2)) @ [1, 1j]
    assert bases.to_waves(basis, x) == pytest.approx(basis.to_waves(x), abs=1e-12)
    assert bases.from_waves(basis, x) == pytest.approx(basis.from_waves(x), abs=1e-12)


def random_state(name):
    """Any fields will do: the ideal gas does not need them to be self-consistent."""
    seed, group = len(name) + sum(CRYSTALS[name]), space_group(name)
    melt, cell = random_melt(seed), generic_cell(group).scaled(1.5)
    if seed % 2:
        melt = melt.replace(species=[melt.species[0], with_amount(melt.species[1], mu=-1.0), melt.species[2]])
    if name in REAL_CHAINS:
        species = [with_amount(melt.species[0], 0.3), real_chain(0.3), *melt.species[1:]]
        melt = melt.replace(species=species)
    w = group.symmetrize(4 * np.random.default_rng(seed).normal(size=(len(melt.monomers), *CRYSTALS[name])))
    layout = layout_for(group, w.shape[1:], coupled_axes(cell.reciprocal_metric))
    gas = Gas(melt, layout, cell.reciprocal_metric, STEPS, layout.compress(w))
    changes = {
        "melt": melt,
        "group": group,
        "cell": cell,
        "w": w,
        "phi": layout.expand(gas.phi),
        "fractions": gas.fractions,
    }
    return dataclasses.replace(diblock("lamellar", 0.5, 12), steps=STEPS, **changes), gas


@pytest.mark.parametrize("name", CRYSTALS)
def test_density_and_stress_are_derivatives_of_the_twins_ln_q(name):
    state, gas = random_state(name)
    melt, cell, w, e = state.melt, state.cell, state.w, 1e-5
    assert gas.log_q == pytest.approx(twin_log_q(melt, cell, w, STEPS), abs=1e-12)
    u = np.random.default_rng(0).normal(size=w.shape)
    slope = (twin_potential(melt, cell, w + e * u, STEPS) - twin_potential(melt, cell, w - e * u, STEPS)) / (2 * e)
    assert (state.phi * u).sum(0).mean() == pytest.approx(slope, abs=1e-9)
    changes = cell.reciprocal @ free_strains(state.group, cell) @ cell.reciprocal.T
    for change, stress in zip(changes, gas.stress(changes), strict=True):
        cells = [Cell.from_metric(4 * np.pi**2 * np.linalg.inv(cell.reciprocal_metric + x * change)) for x in (e, -e)]
        ends = [twin_potential(melt, each, w, STEPS) for each in cells]
        assert stress == pytest.approx((ends[0] - ends[1]) / (2 * e), abs=1e-8)


def applied(operator, waves):
    basis = invariant_basis(operator.state.group, None, operator.k.periodic, operator.state.grid)
    return basis.to_waves(operator.apply(basis, basis.from_waves(waves)))


def plain_operator(state, k, dtype=np.float64):
    identity = np.eye(len(state.w))[:, :, None].repeat(len(linearisation(state).layout.first), 2)
    return IdealResponse(state, Wavevector(np.array(k, float), 0.0), dtype, identity)


@pytest.mark.parametrize("name", CRYSTALS)
@pytest.mark.parametrize("cells", [1, 3])
def test_response_is_the_second_derivative_of_the_twins_ln_q(name, cells):
    """At k = 0, with the change of Q; and at k = 1/3 along the first edge, through a supercell."""
    state, _ = random_state(name)
    dim, random, e = state.dim, np.random.default_rng(1), 2e-3
    operator = plain_operator(state, np.eye(dim)[0] / 3 * (cells > 1))
    waves = np.zeros((2, len(state.w), state.w[0].size), complex)
    waves[..., operator.waves] = (
        random.normal(size=(2, len(state.w), len(operator.waves), 2)) @ [1, 1j] / len(operator.waves) ** 0.5
    )
    periodic = np.fft.ifftn(waves.reshape(2, *state.w.shape), axes=range(-dim, 0), norm="forward")
    periodic = periodic.real if cells == 1 else periodic
    c = np.fft.fftn(periodic, axes=range(-dim, 0), norm="forward").reshape(waves.shape)[..., operator.waves]
    images = applied(operator, c)
    assert np.vdot(c[0], images[1]) == pytest.approx(np.vdot(images[0], c[1]), abs=1e-13)
    single = applied(plain_operator(state, operator.k.periodic, np.float32), c)
    assert abs(single - images).max() < 1e-5 * abs(images).max()

    repeats = [cells] + [1] * (dim - 1)
    phase = np.exp(2j * np.pi * np.indices(np.multiply(state.grid, repeats))[0] / (cells * state.grid[0]) * (cells > 1))
    u, w = (np.tile(periodic, [1, 1, *repeats]) * phase).real, np.tile(state.w, [1, *repeats])
    cell = Cell(tuple(np.multiply(state.cell.lengths, repeats)), state.cell.angles)
    mixed = sum(
        a * b * twin_potential(state.melt, cell, w + e * (a * u[0] + b * u[1]), STEPS) for a in (1, -1) for b in (1, -1)
    )
    assert np.vdot(c[0], images[1]).real / (1 if cells == 1 else 2) == pytest.approx(-mixed / (4 * e * e), abs=2e-7)


def test_threads_change_nothing():
    state, results = diblock("gyroid", 0.43, 12, grid=16, steps=20), []
    for count in (1, 3):
        with symrpa.threads(count):
            results.append(symrpa.modes(state, [0.31, 0.17, 0.08], 6, tol=1e-4).eigenvalues)
    assert results[0] == pytest.approx(results[1], abs=1e-5)


@pytest.mark.slow
def test_generic_processor_in_an_install_that_can_cache_nowhere(tmp_path):
    for package in ("symrpa", "spacegroups"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "symrpa/kernels/__pycache__").touch()  # a file where the cache would go stops even the superuser
    (tmp_path / "home").touch()
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {
        "NUMBA_CPU_NAME": "generic",
        "HOME": str(tmp_path / "home"),
        "XDG_CACHE_HOME": str(tmp_path / "home/cache"),
    }
    code = (
        "import symrpa; assert 'site-packages' not in symrpa.__file__;"
        "state = symrpa.solve(symrpa.diblock(0.4, 13), 'bcc', grid=12, steps=20);"
        "print(*symrpa.modes(state, [0.1, 0.2, 0.3], 4).eigenvalues)"
    )
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    expected = symrpa.modes(diblock("bcc", 0.4, 13, grid=12, steps=20), [0.1, 0.2, 0.3], 4, method="dense").eigenvalues
    assert [float(x) for x in done.stdout.split()] == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("name", ["p1", "p-1"])
def test_a_line_is_stepped_alike_by_a_matrix_and_by_transforms(name, monkeypatch):
    group, g, melt = space_group(name, 1), np.array([[9.0]]), random_melt(3)
    layout = layout_for(group, (20,), coupled_axes(g))
    w = np.random.default_rng(0).normal(size=(len(melt.monomers), len(layout.first)))
    by_matrix = Gas(melt, layout, g, STEPS, w)
    phi, stress = by_matrix.phi, by_matrix.stress(g[None])
    monkeypatch.setattr("symrpa.scft.diffusion.LONGEST_MATRIX", 0)
    by_transforms = Gas(melt, layout, g, STEPS, w)
    assert by_transforms.phi == pytest.approx(phi, abs=1e-12)
    assert by_transforms.stress(g[None]) == pytest.approx(stress, abs=1e-12)


@pytest.mark.parametrize("name", CRYSTALS)
def test_propagators_give_the_same_one_by_one_on_threads(name, monkeypatch):
    state, together = random_state(name)
    changes = state.cell.reciprocal @ free_strains(state.group, state.cell) @ state.cell.reciprocal.T
    stress = together.stress(changes)
    monkeypatch.setattr("symrpa.scft.diffusion.WORTH_THREADS", 0)
    _, apart = random_state(name)
    assert apart.phi == pytest.approx(together.phi, abs=1e-13)
    assert apart.stress(changes) == pytest.approx(stress, abs=1e-13)
