"""`descend`: the textbook cases, other melts, and each way in which a descent can end."""

import dataclasses
import functools

import numpy as np
import pytest
from support import abc, diblock, twin_potential

import symrpa
from symrpa import Chain, InputError, Melt
from symrpa.machine.allowance import memory_cap

slow = pytest.mark.slow


@functools.cache
def descent(phase, f, chiN, *choice, **options):
    return symrpa.descend(diblock(phase, f, chiN), *choice, **options)


def check_falls_to(found, phase):
    """Each stage is certainly below the one before, and the end is the phase that a cold start finds."""
    states = [stage.state for stage in found.stages]
    assert len(states) > 1 and (found.state.phase, found.verdict, found.ending) == (phase, "stable", "stable")
    for upper, lower in zip(states, states[1:], strict=False):
        assert upper.free_energy - upper.error > lower.free_energy + lower.error
    cold = symrpa.solve(found.state.melt, phase, core=found.state.core)
    assert found.state.free_energy == pytest.approx(cold.free_energy, abs=cold.error + found.state.error)
    assert (np.diff(found.path.free_energy) <= 0).all() and (np.diff(found.path.distance) >= 0).all()
    assert found.path.free_energy[[0, -1]] == pytest.approx([states[0].free_energy, cold.free_energy], abs=2e-5)


@pytest.mark.parametrize(
    ("start", "f", "chiN", "end", "group"),
    [
        ("bcc", 0.448, 10.85, "hexagonal", "R-3m"),
        ("hexagonal", 0.485, 10.9, "lamellar", "c2mm"),
        ("hexagonal", 0.427, 10.9, "bcc", "R-3m"),
        pytest.param("gyroid", 0.37, 12, "hexagonal", "R-3c", marks=slow),
        pytest.param("lamellar", 0.40, 12, "hexagonal", "c2mm", marks=slow),
        pytest.param("disordered", 0.40, 12, "hexagonal", "p6mm", marks=slow),
        pytest.param("double-diamond", 0.40, 15, "gyroid", "I4_1/acd", marks=slow),
    ],
)
def test_the_textbook_descents(start, f, chiN, end, group):
    found = descent(start, f, chiN)
    check_falls_to(found, end)
    (taken,) = [direction for direction in found.stages[0].directions if direction.taken]
    assert taken.group.startswith(group) and len(found.stages[0].directions) > 1


def test_both_signs_are_tried_and_the_json_lists_the_stages():
    data = descent("hexagonal", 0.485, 10.9).to_dict()
    first, last = data["stages"]
    assert [direction["group"] for direction in first["directions"]] == ["c2mm", "c2mm"]
    assert (first["phase"], first["group"], first["mode"]["irrep"]) == ("hexagonal", "p6mm", "E2")
    assert (last["phase"], last["mode"], last["free_energy"]) == (data["phase"], None, data["free_energy"])


@slow
def test_another_direction_leads_on_by_a_second_stage():
    """The other sign of that mode ends in a shallow minimum of c2mm, which is a saddle in the whole zone."""
    found = descent("hexagonal", 0.485, 10.9, "G", direction=1)
    assert found.stages[1].state.phase == "cylinders in c2mm" and len(found.stages) > 2
    check_falls_to(found, "lamellar")


def test_the_free_energy_on_the_way_is_that_of_the_densities():
    """F[φ] = -ln Q[w] - ⟨w φ⟩ + χ ⟨φ_A φ_B⟩ - 1, with ln Q from the plain twin of the kernel."""
    path = descent("hexagonal", 0.485, 10.9).path
    for state, value in list(zip(path.states, path.free_energy, strict=True))[2:-2:2]:
        energy = 10.9 * state.phi.prod(0).mean() - (state.w * state.phi).sum(0).mean()
        assert twin_potential(state.melt, state.cell, state.w, 40) + energy - 1 == pytest.approx(value, abs=1e-5)


def test_a_stable_phase_stays():
    found = descent("lamellar", 0.5, 12)
    assert (len(found.stages), found.verdict, found.state.phase, len(found.path.states)) == (1, "stable", "lamellar", 1)


def test_a_displaced_state_and_a_cell_under_stress_relax_first():
    cylinders = diblock("hexagonal", 0.485, 10.9)
    pushed = symrpa.displace(symrpa.modes(cylinders, "G", 2).modes[0])
    stretched = diblock("lamellar", 0.485, 10.9, cell=1.5, relax=False)
    for start in (pushed, stretched):
        end, layers = symrpa.descend(start).state, diblock("lamellar", 0.485, 10.9)
        assert end.phase == "lamellar" and end.cell.lengths == pytest.approx(layers.cell.lengths, rel=1e-3)


@slow
def test_an_incommensurate_k_gets_an_approximant():
    found = descent("hexagonal", 0.427, 10.9, (0.3312, 0.3312, 3.9), max_cells=3)
    assert found.stages[0].mode.k[:2] == pytest.approx([1 / 3, 1 / 3]) and "approximant" in repr(found)
    check_falls_to(found, "bcc")


@pytest.mark.slow
def test_too_large_a_supercell_ends_it_cleanly():
    found = descent("hexagonal", 0.427, 10.9, max_cells=2)
    assert (found.state.phase, found.verdict, found.ending) == ("hexagonal", "unstable", "too large")
    assert "max_cells" in found.reason and len(found.stages) == 1
    layers = diblock("lamellar", 0.4, 12)
    with memory_cap(1e5):  # bytes: enough for the modes of layers, and far too few for the whole descent
        found = symrpa.descend(layers, [0.5, 4])
    assert found.verdict != "stable" and found.ending == "too large" and "memory" in found.reason


def blend(f, chiN, phi, length=0.3):
    return Melt([Chain([("A", f), ("B", 1 - f)], 1 - phi), Chain([("A", length)], phi)], {"A-B": chiN})


def test_demixing_is_reported():
    swollen = Melt([Chain([("A", 0.5), ("B", 0.5)], 0.3), Chain([("A", 0.1), ("B", 0.1)], 0.7)], {"A-B": 40})
    homopolymers = Melt([Chain([("A", 1)], 0.5), Chain([("B", 1)], 0.5)], {"A-B": 2.5})
    for state in (symrpa.solve(homopolymers, "disordered"), symrpa.solve(swollen, "lamellar", tol=0.01)):
        found = symrpa.descend(state)
        assert (found.verdict, found.ending, len(found.stages)) == ("unstable", "demixing", 1)


@slow
@pytest.mark.parametrize("melt", [blend(0.46, 11.6, 0.05), abc((0.49, 0.38, 0.13), (11, 1, 11))], ids=["blend", "ABC"])
def test_other_melts_descend_and_export(melt):
    found = symrpa.descend(symrpa.solve(melt, "hexagonal", core="A"))
    check_falls_to(found, "lamellar")
    symrpa.export(found.state, "pscfpp", "job")
    assert symrpa.read_job("job/param").solve().free_energy == pytest.approx(found.state.free_energy, abs=2e-5)


@slow
def test_in_an_open_blend_the_grand_potential_falls():
    closed = symrpa.solve(blend(0.46, 11.6, 0.05), "hexagonal")
    species = [dataclasses.replace(x, phi=None, mu=mu) for x, mu in zip(closed.melt.species, closed.mu, strict=True)]
    found = symrpa.descend(symrpa.solve(closed.melt.replace(species=species), closed))
    first, last = (stage.state for stage in found.stages)
    assert (last.phase, found.verdict) == ("lamellar", "stable") and last.pressure > first.pressure
    assert found.path.free_energy[[0, -1]] == pytest.approx([-first.pressure, -last.pressure])


@slow
def test_a_pure_strain_is_followed():
    """Square cylinders give way to a shear, though every mode at Γ is positive."""
    square = diblock("square", 0.33, 18)
    assert min(mode.value for mode in symrpa.modes(square, "G").modes if not mode.translation) > 0
    found = symrpa.descend(square, irrep="strain")
    assert found.stages[0].mode.irrep == "strain"
    check_falls_to(found, "hexagonal")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"k": "M"}, "not unstable"),
        ({"mode": 2}, "translation"),
        ({"mode": 0}, "mode must be"),
        ({"k": "G", "direction": 3}, "no direction 3"),
        ({"max_cells": 0}, "max_cells must be"),
        ({"irrep": "T2g"}, "no irrep"),
        ({"irrep": "strain", "k": "K"}, "no wavevector"),
        ({"irrep": "strain", "mode": 7}, "no strain 7"),
    ],
)
def test_bad_choices_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        symrpa.descend(diblock("hexagonal", 0.485, 10.9), **options)
