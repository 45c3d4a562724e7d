"""The subgroups that a mode at any k can keep."""

import dataclasses

import numpy as np
import pytest
from support import INPUTS, diblock

import spacegroups
import symrpa
from symrpa.structures.distortions import mode_distortions
from symrpa.structures.symmetry import bandwidth


def symbols(found):
    return {each.group.symbol.partition(":")[0]: each.cells for each in found}


def test_the_tilt_systems_of_a_perovskite():
    """The cubic modes that turn each site about an axis: out of step at R, and in step along that axis at M.

    Their subgroups are the well-known tilt systems of Glazer with a single angle.
    """
    state = diblock("simple-cubic", 0.2, 25, tol=0.3)
    r = np.pi * np.indices(state.grid) / state.grid[0]

    def turn(x, y):
        return np.sin(3 * x) * np.sin(y) - np.sin(x) * np.sin(3 * y)

    def subgroups(k, partners):
        periodic = np.array(partners) * np.exp(-2j * np.tensordot(k, r, 1))
        return symbols(mode_distortions(state, np.array(k), np.stack([periodic, -periodic], 1), 8))

    about_each_axis = [turn(*np.roll(r, n, 0)[:2]) * np.cos(np.roll(r, n, 0)[2]) for n in range(3)]
    assert subgroups([0.5, 0.5, 0.5], about_each_axis) == {"I4/mcm": 2, "R-3c": 2, "Imma": 2}
    assert subgroups([0.5, 0.5, 0], [turn(*r[:2])]) == {"P4/mbm": 2, "I4/mmm": 4, "Im-3": 4}


def test_at_gamma_they_are_the_isotropy_subgroups():
    state = diblock("bcc", 0.448, 10.85)
    mode = symrpa.modes(state, "G", 3).modes[0]
    found = mode_distortions(state, mode.k, mode.fields, 1)
    assert set(symbols(found)) == {group.symbol for group in spacegroups.isotropy(state.group, "T2g")}
    assert len(found) == 3  # the two signs differ along [111], and not along [110]


@pytest.mark.slow
def test_describe_gives_the_subgroups_of_a_star():
    mode = symrpa.modes(diblock("lamellar", 0.4, 12), [0.5, 4], 1).modes[0]
    anatomy = symrpa.describe(mode)
    arms = {each.group.symbol: len(each.waves) for each in anatomy.superpositions}
    assert (arms["c2mm"], arms["P6_3/mmc"]) == (1, 3)  # cylinders, and perforated layers
    for each in anatomy.superpositions:
        assert each.cells == 2 and (each.field**2).sum(0).mean() == pytest.approx(1, abs=1e-2)
    assert anatomy.to_dict()["superpositions"][0]["group"] == "c2mm" and "one arm" in repr(anatomy)
    assert not symrpa.describe(symrpa.modes(mode.state, [0.4321, 4], 1).modes[0]).superpositions


def test_a_skew_supercell_is_the_smallest():
    """The transverse mode of bcc at N starts Burgers's path to hcp, in two primitive cells rather than eight."""
    first = symrpa.describe(symrpa.modes(diblock("bcc", 0.37, 12), "N", 1).modes[0]).superpositions[0]
    assert (first.group.symbol, first.cells) == ("Cmcm", 2)


@pytest.mark.slow
def test_the_eigensolvers_phases_do_not_choose_among_sums_of_one_symmetry():
    """Each subgroup of the gyroid's mode at P keeps a plane of sums, from which different valleys start."""
    state = diblock("gyroid", 0.4, 12, tol=0.1)
    mode = symrpa.modes(state, "P", 1).modes[0]

    def fourth_moments(fields):
        found = mode_distortions(mode.state, mode.k, fields, 4)
        return {x.group.symbol: (x.change.on_grid((48, 48, 48))[0] ** 4).mean() for x in found}

    shape = (len(mode.fields), len(mode.fields), 2)
    mixture = np.linalg.qr(np.random.default_rng(1).normal(size=shape) @ [1, 1j])[0]
    assert fourth_moments(np.tensordot(mixture, mode.fields, 1)) == pytest.approx(fourth_moments(mode.fields), rel=1e-3)


def test_rounding_does_not_choose_the_grid_of_a_distortion():
    """On ten points, waves lie exactly where the edge of the grid begins."""
    state = symrpa.read_job(INPUTS / "descend-false-growth.toml").solve()
    assert state.grid == (10, 10)
    cells = [state.cell.scaled(1 + n * 1e-14) for n in range(20)]
    assert np.ptp([bandwidth(dataclasses.replace(state, cell=cell), 0.01) for cell in cells]) < 1e-9
