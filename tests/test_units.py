"""A melt that is written in monomers has the answers of the same melt in reduced units."""

import functools

import numpy as np
import pytest
from support import abc, star

import symrpa
from symrpa import Chain, Melt, Solvent
from symrpa.melt import rescaled

L = 1000
BLEND = Melt([Chain([("A", 0.4), ("B", 0.6)], 0.85), Solvent("B", 0.05, 0.15)], {"A-B": 17})
OPEN = Melt([Chain([("A", 0.5), ("B", 0.5)], mu=0.0), Chain([("A", 0.6)], mu=-3.0)], {"A-B": 13})
CASES = {
    "cylinders": (symrpa.diblock(0.485, 10.9), "hexagonal"),
    "triblock": (abc((0.3, 0.4, 0.3), (20, 20, 20)), "lamellar"),
    "solution": (BLEND, "lamellar"),
    "open blend": (OPEN, "lamellar"),
    "star": (star(22), "honeycomb"),
    "spheres": (symrpa.diblock(0.448, 10.8), "bcc"),
    "disorder": (symrpa.diblock(0.5, 10.49), "disordered"),
}


def in_monomers(melt, length=L):
    species = [rescaled(member, length) for member in melt.species]
    return melt.replace(species=species, chiN={pair: value / length for pair, value in melt.chiN.items()})


@functools.cache
def both(name, length=L):
    melt, phase = CASES[name]
    return symrpa.solve(melt, phase, core="A"), symrpa.solve(in_monomers(melt, length), phase, core="A")


def agree(value, error, scaled, scaled_error):
    assert scaled == pytest.approx(value, abs=error + scaled_error)
    assert error / 4 <= scaled_error <= 4 * error


@pytest.mark.parametrize(("name", "length"), [*((name, L) for name in CASES), ("triblock", 0.01), ("solution", 470)])
def test_free_energies_and_verdicts(name, length):
    own, long = both(name, length)
    agree(own.free_energy, own.error + 1e-10, length * long.free_energy, length * long.error + 1e-10)
    one, other = map(symrpa.stability, (own, long))
    assert one.verdict == other.verdict != "unresolved"
    agree(one.softest.value, one.softest.error, length * other.softest.value, length * other.softest.error)
    if one.slope is not None:
        agree(one.slope, one.slope_error, other.slope, other.slope_error)


def test_modes_bands_and_responses():
    own, long = both("triblock")
    one, other = (symrpa.modes(state, [0.3], 3) for state in (own, long))
    assert L * other.eigenvalues == pytest.approx(one.eigenvalues, abs=2e-3) and other.error < 1e-3
    one, other = (symrpa.bands(state, "G-X", 5) for state in (own, long))
    assert L * other.eigenvalues == pytest.approx(one.eigenvalues, rel=2e-3, abs=2e-3) and other.error < 1e-3
    assert L * other.curves[0].values[-1] == pytest.approx(one.curves[0].values[-1], rel=2e-3)
    own, long = (symrpa.solve(x.melt, x, grid=24, steps=50 / length) for x, length in ((own, 1), (long, L)))
    assert symrpa.respond(long, "X", own.phi / L) == pytest.approx(symrpa.respond(own, "X", own.phi), abs=1e-3)
    for k in ("G", "X"):
        one, other = (symrpa.response_matrices(state, k) for state in (own, long))
        assert other.incompressible / L == pytest.approx(one.incompressible, abs=1e-5)


def test_moduli_and_intensities():
    own, long = both("solution")
    one, other = map(symrpa.elastic, (own, long))
    agree(one.compression, one.error, L * other.compression, L * other.error)
    assert other.bending == pytest.approx(one.bending, rel=0.01)
    q = np.array([3.0, 1.0, 0])
    one, other = symrpa.scatter(own, q), symrpa.scatter(long, q / L**0.5)
    agree(1, one.error, other.intensity[0] / L / one.intensity[0], other.error)


def test_crossings_and_limits():
    melts = symrpa.diblock(0.4, 12), in_monomers(symrpa.diblock(0.4, 12))
    states = [[symrpa.solve(melt, phase) for phase in ("hexagonal", "lamellar")] for melt in melts]
    one, other = (symrpa.crossing(*pair, "f", 0.4, 0.46) for pair in states)
    agree(one.value, one.error, other.value, other.error)
    one, other = (symrpa.spinodal(cylinders, "f", 0.44, 0.49, k="G") for cylinders, _ in states)
    agree(one.value, one.error, other.value, other.error)


@pytest.mark.slow
def test_descents_and_barriers():
    assert symrpa.descend(both("cylinders")[1]).state.phase == "lamellar"
    cylinders = symrpa.solve(in_monomers(symrpa.diblock(0.43, 12)), "hexagonal")
    found = symrpa.barrier(cylinders, irrep="E2", toward="lamellar")
    assert L * found.routes[0].barrier == pytest.approx(1.241e-3, rel=0.01)
    assert "kT per unit of contour length" in repr(found)


@pytest.mark.slow
def test_diagrams():
    lines = []
    for length in (1, L):
        melt, plane = (
            in_monomers(symrpa.diblock(0.4, 12), length),
            {"f": (0.4, 0.5), "chiN": (10 / length, 12 / length)},
        )
        found = symrpa.diagram(melt, ["lamellar", "hexagonal"], plane, tol=0.01)
        lines.append({line.phases: line.points[[0, -1]] * [10, length / 2] for line in found.lines})
    assert lines[0].keys() == lines[1].keys()
    for phases, ends in lines[0].items():
        assert lines[1][phases] == pytest.approx(ends, abs=0.01)
