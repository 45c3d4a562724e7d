"""Pieces of a known structure as starts, against a plain search for the images and against built-in phases."""

import itertools

import numpy as np
import pytest
from support import diblock

import symrpa
from symrpa import Cell, Chain, Melt
from symrpa.landscape import cuttings, patterns, starts
from symrpa.maps import search_steps
from symrpa.structures.sameness import is_same_structure


@pytest.mark.parametrize("name", ["p2mg", "c2mm", "p4", "70", "136", "230"])
def test_the_nearest_image_in_a_cell_of_right_angles(name):
    group, random = patterns.named_group(name), np.random.default_rng(0)
    cell = Cell.from_metric(patterns.random_metrics(group, random, (1, 6), 1)[0])
    x, centre = random.uniform(size=(20, group.dim)), random.uniform(size=group.dim)
    images = x @ group.rotations.mT + group.translations[:, None] - centre
    every = np.concatenate([images + shift for shift in itertools.product(range(-3, 4), repeat=group.dim)])
    nearest = np.sort(np.linalg.norm(every @ cell.vectors, axis=2), axis=0)[:2]
    assert np.linalg.norm(cuttings._nearest_images(group, cell, x, centre), axis=2) == pytest.approx(nearest)


@pytest.mark.parametrize(("phase", "f"), [("hexagonal", 0.43), ("gyroid", 0.43)])
def test_a_cutting_is_a_symmetric_melt_of_the_right_composition(phase, f):
    parent = diblock(phase, f, 12)
    for seed in range(3):
        guess, domains = starts.from_cutting(diblock("disordered", f, 12), parent, (1, 4), np.random.default_rng(seed))
        assert guess.dim == parent.dim and 1 <= domains <= 4 and np.ptp(guess.phi[0]) > np.ptp(parent.phi[0]) / 2
        assert guess.phi.sum(0) == pytest.approx(1) and guess.phi[0].mean() == pytest.approx(f, abs=0.01)
        assert guess.group.symmetrize(guess.phi[0]) == pytest.approx(guess.phi[0])


@pytest.mark.slow
def test_cuttings_of_an_uneven_star_s_honeycomb_find_lower_tilings_and_never_itself():
    star = Melt(Chain([("A", 0.26, 0, 1), ("B", 0.28, 0, 2), ("C", 0.46, 0, 3)]), {"A-B": 30, "B-C": 30, "A-C": 30})
    blank, parent = (symrpa.solve(star, phase, tol=0.01) for phase in ("disordered", "honeycomb"))
    found = []
    for seed in range(30):
        try:
            found += search_steps.try_cutting(star, blank, parent, (1, 5), [seed], np.inf).states
        except symrpa.ConvergenceError:
            continue
    assert any(state.free_energy + state.error < parent.free_energy for state in found)
    assert not any(is_same_structure(state, parent) for state in found)
