"""`identify`: every built-in phase in disguise, structures that are not built in, and hidden symmetry in a verdict."""

import dataclasses
import functools
import itertools

import numpy as np
import pytest
from support import INPUTS, abc, diblock, star

import spacegroups
import symrpa
from symrpa import Cell, Chain, Melt, Phase
from symrpa.structures.sameness import is_same_structure

TOL = 0.03
P1 = {dim: spacegroups.space_group("P1" if dim == 3 else "p1", dim) for dim in (1, 2, 3)}
SPHERES, NETWORKS = symrpa.diblock(0.3, 16), symrpa.diblock(0.38, 15)
MELTS = dict.fromkeys(symrpa.phases(), NETWORKS)
MELTS |= dict.fromkeys(("bcc", "fcc", "hcp", "a15", "sigma", "c14", "c15", "simple-cubic"), SPHERES)
MELTS |= {"simple-cubic": symrpa.diblock(0.2, 25), "fddd": symrpa.diblock(0.43, 12)}
MELTS |= {"alternating-gyroid": abc(), "cscl": abc((0.16, 0.68, 0.16), (30, 30, 40))}
MELTS |= {"rock-salt": abc((0.16, 0.68, 0.16), (30, 30, 40)), "alternating-diamond": abc()}
MELTS |= {"alternating-square": abc((0.2, 0.6, 0.2), (25, 25, 40)), "honeycomb": star(30)}
QUICK = ("lamellar", "hexagonal", "square", "bcc", "gyroid", "fddd", "single-primitive", "cscl", "honeycomb")


@functools.cache
def built_in(name):
    return symrpa.solve(MELTS[name], name, tol=TOL)


def in_p1(state, w, phi, vectors):
    cell = Cell.from_metric(vectors @ vectors.T)
    return dataclasses.replace(state, phase="unknown", group=P1[len(vectors)], cell=cell, w=w, phi=phi)


def shifted(fields, shift):
    """The fields moved by any fraction of the cell, through their Fourier series."""
    axes = tuple(range(1, fields.ndim))
    h = np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in fields.shape[1:]), indexing="ij")
    return np.fft.ifftn(np.fft.fftn(fields, axes=axes) * np.exp(2j * np.pi * np.tensordot(shift, h, 1)), axes=axes).real


def disguised(state, seed=0):
    """At another origin, in a doubled cell with its axes exchanged, with noise, and in P1."""
    random, dim = np.random.default_rng(seed), state.dim
    shift, repeats, order = random.uniform(size=dim), np.array([2, 1, 1][:dim]), np.roll(range(dim), 1)

    def changed(fields):
        fields = np.tile(shifted(fields, shift), (1, *repeats)).transpose(0, *(1 + order))
        return fields + 2e-3 * fields[0].std() * random.normal(size=fields.shape)

    return in_p1(state, changed(state.w), changed(state.phi), (repeats[:, None] * state.cell.vectors)[order])


def extruded(state, skew=0):
    """Layers or cylinders in a 3D cell. With `skew`, they lie along a diagonal of it."""
    grid = (*state.grid, *[state.grid[0]] * (3 - state.dim))
    index, vectors = np.indices(grid)[: state.dim], np.diag([0, 1.3, 1.1])
    vectors[: state.dim] = np.pad(state.cell.vectors, ((0, 0), (0, 3 - state.dim)))
    index[0] = (index[0] + skew * np.indices(grid)[2]) % grid[0]
    vectors[2] += skew * vectors[0]
    return in_p1(state, state.w[:, *index], state.phi[:, *index], vectors)


@pytest.mark.parametrize("name", [pytest.param(x, marks=() if x in QUICK else pytest.mark.slow) for x in MELTS])
def test_each_built_in_phase_in_disguise(name):
    state = built_in(name)
    found = symrpa.identify(disguised(state))
    assert (found.known, found.state.phase, found.state.group, found.state.core) == (
        True,
        name,
        state.group,
        state.core,
    )
    assert found.state.cell.lengths == pytest.approx(state.cell.lengths, rel=5e-3)
    assert found.state.free_energy == pytest.approx(state.free_energy, abs=state.error + found.state.error)
    assert is_same_structure(state, disguised(state, 1)) and is_same_structure(disguised(state, 2), found.state)


def test_structures_are_told_apart_by_their_densities():
    for one, other in itertools.combinations(QUICK, 2):
        assert MELTS[one] != MELTS[other] or not is_same_structure(built_in(one), built_in(other)), (one, other)
    cylinders = built_in("hexagonal")
    assert is_same_structure(cylinders, extruded(cylinders, 1)) and is_same_structure(extruded(cylinders), cylinders)
    assert not is_same_structure(cylinders, dataclasses.replace(cylinders, cell=cylinders.cell.scaled(1.1)))
    inverse = 2 * cylinders.phi.mean((1, 2), keepdims=True) - cylinders.phi  # the same strengths, with other phases
    assert not is_same_structure(cylinders, dataclasses.replace(cylinders, phi=inverse))


def test_a_faint_second_core_counts():
    found = symrpa.identify(symrpa.read_job(INPUTS / "name-cscl.toml").solve())
    assert found.state.phase == "cscl" and "1 sphere of A" in found.description and "matrix of B" in found.description


@pytest.mark.parametrize(
    ("melt", "phase", "words"),
    [
        (abc((0.3, 0.4, 0.3), (25, 25, 30)), "lamellar", "in the order A B C B"),
        (abc((0.15, 0.2, 0.65), (25, 25, 30)), "hexagonal", "1 cylinder of A in a cell, B coating A, in a matrix of C"),
        (abc((0.3, 0.35, 0.35), (18, -20, 18)), "hexagonal", "mixed with"),
        (abc((0.3, 0.35, 0.35), (18, 0.1, 18)), "hexagonal", "1 cylinder of A"),
        (star(30), "honeycomb", "1 cylinder of A, 1 cylinder of B and 1 cylinder of C in a cell: hexagonal prisms"),
    ],
)
def test_every_monomer_type_is_described(melt, phase, words):
    found = symrpa.identify(symrpa.solve(melt, phase, core="A", tol=TOL))
    assert found.state.phase == phase and words in found.description


def test_a_tiling_of_three_types_is_not_square_cylinders():
    found = symrpa.identify(symrpa.solve(star(30, (0.4, 0.2, 0.4)), "alternating-square", core="A", tol=TOL))
    assert (found.known, found.state.phase) == (False, "cylinders of A, B and C in p4mm")


def test_a_middle_block_is_not_one_of_two_cores():
    state = symrpa.solve(abc((0.36, 0.28, 0.36), (13, 13, 35)), "alternating-gyroid", tol=0.3)
    assert state.core == "A" and state.phi[0].std() == pytest.approx(state.phi[2].std(), rel=0.01)


def test_a_default_core_among_three_types_is_pointed_out(caplog):
    state = symrpa.read_job(INPUTS / "name-default-core.toml").solve(tol=0.3)
    assert state.core == "C" and "try A and B" in caplog.text


@pytest.mark.parametrize(
    ("name", "f", "chiN", "free_energy", "digits"),
    [("SC", 0.2, 25, 2.8782, 4), ("SD", 0.4, 15, 2.40728, 5), ("SP", 0.4, 15, 2.42643, 5)],
)
def test_the_single_networks_and_simple_cubic_spheres(name, f, chiN, free_energy, digits):
    """The free energies are those of langevin-fts."""
    state = diblock(name, f, chiN)
    assert state.free_energy == pytest.approx(free_energy, abs=state.error + 10.0**-digits)


@pytest.mark.parametrize("skew", [0, 1])
@pytest.mark.parametrize("name", ["lamellar", "hexagonal"])
def test_layers_and_cylinders_leave_a_3d_cell(name, skew):
    state = built_in(name)
    found = symrpa.identify(extruded(state, skew)).state
    assert (found.phase, found.dim) == (name, state.dim)
    assert found.cell.lengths == pytest.approx(state.cell.lengths, rel=1e-3)


def test_domains_are_counted():
    counts = {"bcc": "2 spheres", "gyroid": "2 networks", "hexagonal": "1 cylinder", "single-primitive": "1 network"}
    for name, words in counts.items():
        assert symrpa.identify(built_in(name)).description.startswith(words)


def test_a_structure_that_is_not_built_in_is_described():
    twisted = Phase("p2gg", [1, 1.2], particles=[[0, 0]])  # one cylinder at the corner, and its image at the centre
    rectangular = symrpa.solve(NETWORKS, twisted, cell=[2.2, 2.64], relax=False, tol=TOL)
    found = symrpa.identify(rectangular)
    assert (found.known, found.state.phase) == (False, "cylinders in c2mm")
    assert found.description == "2 cylinders of A in a cell, in a matrix of B"
    assert found.state.cell.lengths == pytest.approx([2.2, 2.64])


def test_the_core_may_be_the_second_monomer_and_a_pattern_may_be_gone():
    mirrored = diblock("hexagonal", 0.62, 15, tol=TOL)
    found = symrpa.identify(dataclasses.replace(disguised(mirrored), core="A")).state
    assert (found.phase, found.core) == ("hexagonal", "B")
    melt = symrpa.identify(symrpa.solve(NETWORKS, "disordered"))
    assert (melt.known, melt.to_dict()["phase"], melt.to_dict()["dimension"]) == (True, "disordered", 0)


@pytest.mark.parametrize(("name", "f"), [("lamellar", (0.3, 0.4, 0.3)), ("hexagonal", (0.15, 0.2, 0.65))])
def test_triblocks_are_identified(name, f):
    state = symrpa.solve(abc(f, (25, 25, 30)), name, core="A", tol=TOL)
    found = symrpa.identify(disguised(state)).state
    assert found.phase == name and found.free_energy == pytest.approx(state.free_energy, abs=2 * state.error)


def test_a_blend_is_identified():
    blend = Melt([Chain([("A", 0.35), ("B", 0.65)], 0.9), Chain([("A", 0.3)], 0.1)], {"A-B": 16})
    state = symrpa.solve(blend, "hexagonal", tol=TOL)
    found = symrpa.identify(disguised(state)).state
    assert found.phase == "hexagonal" and found.free_energy == pytest.approx(state.free_energy, abs=2 * state.error)


@pytest.mark.parametrize(("name", "f", "verdict"), [("lamellar", 0.4, "unstable"), ("hexagonal", 0.4, "stable")])
def test_a_verdict_on_layers_or_cylinders_in_a_3d_cell(name, f, verdict):
    state = diblock(name, f, 12)
    found, own = symrpa.stability(extruded(state)), symrpa.stability(state)
    assert found.verdict == own.verdict == verdict and "hidden symmetry" in found.reason and "hidden" not in own.reason
    assert found.softest.value == pytest.approx(own.softest.value, abs=found.softest.error + own.softest.error)


def test_a_verdict_names_the_symmetry_of_a_supercell():
    state = diblock("lamellar", 0.5, 12)
    doubled = in_p1(state, np.tile(state.w, 2), np.tile(state.phi, 2), 2 * state.cell.vectors)
    found = symrpa.stability(doubled)
    assert found.verdict == "stable" and "p-1, with a primitive cell 2 times smaller" in found.reason


def test_a_cell_that_runs_away_downhill_is_given_up():
    """This mixture demixes. A grid that did not follow the cell would pin the slabs in a cell many times too large."""
    melt = Melt([Chain([("A", 0.349), ("B", 0.651)], 0.797), Chain([("A", 1.15)], 0.203)], {"A-B": 10.265})
    slabs = symrpa.solve(melt, "lamellar", core="A", cell=[8], relax=False, tol=TOL)
    released = dataclasses.replace(slabs, settings=dataclasses.replace(slabs.settings, relax=True))
    with pytest.raises(symrpa.ConvergenceError, match="beside no solution: on the way downhill, the cell grows"):
        symrpa.identify(released)
