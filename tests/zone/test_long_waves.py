"""The slopes that follow from the stiffness, against eigenvalues at a small k."""

import numpy as np
import pytest
from support import diblock

import symrpa
from symrpa import Chain, Melt, Solvent
from symrpa.response.davidson import Precision
from symrpa.response.spectrum import spectrum
from symrpa.response.wavevector import crystal_k
from symrpa.scft.scales import wavenumber
from symrpa.zone.band_points import branch_matrix, gamma_spectrum
from symrpa.zone.long_waves import long_waves


def direct_slope(state, direction):
    size, rest = 0.002 * wavenumber(state), gamma_spectrum(state, Precision(1e-10))
    found = spectrum(state, crystal_k(state, size * direction), len(rest.values), 1e-10, near=rest)
    return np.linalg.eigvalsh(branch_matrix(found) - branch_matrix(rest))[0] / size**2


def stretched(state, factor):
    return symrpa.solve(state.melt, state, cell=state.cell.scaled(factor), relax=False)


def blend():
    return Melt([Chain([("A", 0.4), ("B", 0.6)], 0.8), Chain([("B", 0.4)], 0.2)], {"A-B": 18})


def solution():
    return Melt([Chain([("A", 0.5), ("B", 0.5)], 0.8), Solvent("B", 0.05, 0.2)], {"A-B": 18})


STATES = {
    "layers": lambda: diblock("lamellar", 0.45, 15),
    "stretched layers": lambda: stretched(diblock("lamellar", 0.45, 15), 1.06),
    "swollen layers": lambda: symrpa.solve(solution(), "lamellar"),
    "cylinders": lambda: diblock("hexagonal", 0.35, 15),
    "squeezed cylinders of a blend": lambda: stretched(symrpa.solve(blend(), "hexagonal"), 0.95),
    "square cylinders": lambda: diblock("square", 0.4, 13),
    "spheres": lambda: diblock("bcc", 0.3, 14.5),
    "stretched spheres": lambda: stretched(diblock("bcc", 0.3, 14.5), 1.02),
}


@pytest.mark.parametrize("name", STATES)
def test_the_slopes_are_those_of_the_spectrum(name):
    state = STATES[name]()
    found = long_waves(state, 1e-6)
    assert found.slope == pytest.approx(direct_slope(state, found.direction), rel=5e-3)
    random = np.pad(np.random.default_rng(0).normal(size=state.dim), (0, 3 - state.dim))
    assert direct_slope(state, random / np.linalg.norm(random)) > found.slope - 5e-3 * abs(found.slope)
    if state.dim < 3 and not state.settings.relax:
        assert found.undulation == pytest.approx(direct_slope(state, np.eye(3)[2]), rel=5e-3)
