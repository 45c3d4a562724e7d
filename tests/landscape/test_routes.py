"""Descents and barriers beyond the diblock. The right values are from cold solves with every core."""

import dataclasses
import re
import sys

import pytest
from support import INPUTS

import symrpa


def solved(name):
    return symrpa.read_job(INPUTS / f"{name}.toml").solve()


@pytest.mark.slow
def test_a_star_descends_to_rock_salt():
    found = symrpa.descend(solved("name-rock-salt"))
    (stage,) = (each for each in found.stages if each.state.phase == "rock-salt")
    assert stage.state.free_energy == pytest.approx(6.771998, abs=stage.state.error + 1e-4)
    assert stage.description.count("4 spheres") == 2


@pytest.mark.slow
def test_a_strain_is_tried_before_a_descent_is_stuck():
    found = symrpa.descend(solved("descend-stuck"))
    assert (found.ending, found.state.phase) == ("stable", "hexagonal")
    assert found.state.free_energy == pytest.approx(4.364768, abs=found.state.error + 1e-4)


@pytest.mark.slow
def test_a_long_shear_is_not_coarsening():
    found = symrpa.descend(solved("descend-false-growth"))
    assert (found.state.phase, found.state.core) == ("hexagonal", "A")
    assert found.state.free_energy == pytest.approx(2.889442, abs=found.state.error + 1e-4)


@pytest.mark.slow
def test_a_chosen_direction_that_leads_nowhere_is_not_sought_in_another_mode():
    found = symrpa.descend(solved("descend-false-growth"), direction=3)
    assert found.ending == "stuck" and [each.group for each in found.stages[0].directions] == ["Cmmm"]


@pytest.mark.slow
def test_the_lowest_route_may_be_found_from_the_other_side():
    route = symrpa.barrier(solved("barrier-two-saddles"), toward="bcc").routes[0]
    assert route.barrier == pytest.approx(3.17e-3, abs=route.error + 1e-5) and route.group.startswith("R-3m")


@pytest.mark.slow
def test_a_route_into_a_shallow_minimum():
    barriers = [route.barrier for route in symrpa.barrier(solved("barrier-lost-route"), "G", irrep="E2").routes]
    assert pytest.approx(7.05e-3, rel=0.02) in barriers


def test_a_barrier_is_per_chain_whatever_n_is():
    found = symrpa.barrier(solved("units-barrier"), irrep="E2", toward="lamellar")
    assert found.routes[0].barrier == pytest.approx(1.241e-3, rel=0.01) and "kT per chain" in repr(found)
    (other,) = found.dead_ends  # the other sign of the mode, with a barrier of 0.005
    assert float(re.search(r"\d[\d.e-]+", other.why)[0]) > 1.2e-3
    assert found.plot().axes[-1].lines[0].get_ydata().max() == pytest.approx(1.241e-3, rel=0.02)


def test_identify_goes_downhill_if_the_solver_cannot_reach_a_solution(monkeypatch):
    def fails(*_):
        raise symrpa.ConvergenceError("The field equations did not converge.")

    cylinders = symrpa.solve(symrpa.diblock(0.4, 13), "hexagonal", tol=0.01)
    rough = dataclasses.replace(cylinders, phase="unknown", w=0.7 * cylinders.w, cell=cylinders.cell.scaled(1.08))
    monkeypatch.setattr(sys.modules["symrpa.landscape.identify"], "standardised", fails)
    found = symrpa.identify(rough).state
    assert found.phase == "hexagonal" and found.cell.lengths == pytest.approx(cylinders.cell.lengths, rel=1e-3)
    assert found.free_energy == pytest.approx(cylinders.free_energy, abs=found.error + cylinders.error)
