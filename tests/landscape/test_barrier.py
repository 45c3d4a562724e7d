"""`barrier`: three saddles that PSCF++ confirms to 5e-7, from both sides."""

import functools

import numpy as np
import pytest
from support import abc, diblock

import symrpa
from symrpa import Chain, InputError, Melt

slow = pytest.mark.slow

# f at χN = 12: the saddle's free energy and group, and its barrier from the first phase
SADDLES = {0.43: (1.916738, "c2mm", 1.241e-3), 0.37: (1.795365, "R-3m", 2.27e-4), 0.40: (1.867785, "R-3c", 7.71e-4)}


@functools.cache
def barrier(start, f, k=None, **options):
    return symrpa.barrier(diblock(start, f, 12), k, **options)


def check_route(found, f, end):
    free_energy, group, _ = SADDLES[f]
    route = next(route for route in found.routes if route.saddle.group.symbol.startswith(group))
    assert route.leads_to.phase == end
    assert route.saddle.free_energy == pytest.approx(free_energy, abs=route.saddle.error + 1e-6)
    assert route.barrier == route.saddle.free_energy - found.state.free_energy and route.error < 0.01 * route.barrier
    cold = diblock(end, f, 12)
    assert route.leads_to.free_energy == pytest.approx(cold.free_energy, abs=cold.error + route.leads_to.error)
    heights, top = route.path.free_energy, route.path.free_energy.argmax()
    assert (np.diff(heights[: top + 1]) >= 0).all() and (np.diff(heights[top:]) <= 0).all()
    assert heights[top] - heights[0] == pytest.approx(route.barrier, rel=0.02)
    return route


@slow
@pytest.mark.parametrize(
    ("start", "f", "end", "irrep"),
    [("hexagonal", 0.43, "lamellar", "E2"), ("bcc", 0.37, "hexagonal", "T2g"), ("gyroid", 0.40, "hexagonal", "T2g")],
)
def test_the_three_barriers(start, f, end, irrep):
    route = check_route(barrier(start, f, toward=end), f, end)
    assert route.barrier == pytest.approx(SADDLES[f][2], rel=0.01) and route.mode.irrep == irrep
    assert abs(route.barrier - SADDLES[f][2]) < route.error + 1e-6
    # The response, which the climb does not use, finds one negative mode at Γ too. The cell is fixed there.
    negative = [mode for mode in symrpa.modes(route.saddle, "G", 5).modes if mode.value < 0 and not mode.translation]
    assert [mode.degeneracy for mode in negative] == [1]


@slow
@pytest.mark.parametrize(
    ("start", "f", "end", "k"),
    [
        ("lamellar", 0.43, "hexagonal", None),
        ("hexagonal", 0.37, "bcc", None),
        ("hexagonal", 0.4, "gyroid", (1 / 3, 0, 2)),
    ],
)
def test_the_same_saddles_from_the_other_side(start, f, end, k):
    route = check_route(barrier(start, f, k, toward=end), f, end)
    assert route.cells > 1 and not route.backward


@slow
def test_a_route_that_no_soft_mode_starts_is_found_from_its_end():
    found = barrier("hexagonal", 0.40, toward="gyroid")
    assert check_route(found, 0.40, "gyroid").backward and "climbed from gyroid" in repr(found)


@slow
def test_a_valley_that_overshoots_its_saddle_gives_the_lowest_route_from_both_sides():
    there, back = (barrier(a, 0.40, toward=b).routes[0] for a, b in (("gyroid", "hexagonal"), ("hexagonal", "gyroid")))
    assert there.barrier == pytest.approx(6.0e-4, rel=0.01) and (there.mode.irrep, there.cells) == ("P3", 4)
    assert abs(there.saddle.free_energy - back.saddle.free_energy) < there.saddle.error + back.saddle.error


@slow
def test_the_softest_modes_give_routes_in_order():
    routes = barrier("hexagonal", 0.43).to_dict()["routes"]
    assert [route["barrier"] for route in routes] == sorted(route["barrier"] for route in routes)
    assert {"lamellar", "fddd"} <= {route["leads_to"]["phase"] for route in routes}


@slow
def test_spheres_melt_over_the_unstable_branch_of_spheres():
    spheres = diblock("bcc", 0.3, 14.45)
    (route,) = symrpa.barrier(spheres, irrep="A1g", toward="disordered").routes
    assert (route.saddle.phase, route.leads_to.ordered) == ("bcc", False)
    assert 0 < route.saddle.phi[0].std() < spheres.phi[0].std()


@slow
@pytest.mark.parametrize(
    "melt",
    [
        Melt([Chain([("A", 0.41), ("B", 0.59)], 0.95), Chain([("A", 0.3)], 0.05)], {"A-B": 12.5}),
        abc((0.43, 0.44, 0.13), (12, 1, 12)),
    ],
    ids=["blend", "ABC"],
)
def test_other_melts_have_barriers_and_export_their_saddles(melt):
    route = symrpa.barrier(symrpa.solve(melt, "hexagonal", core="A"), "G", toward="lamellar").routes[0]
    assert route.leads_to.free_energy == pytest.approx(symrpa.solve(melt, "lamellar").free_energy, abs=2e-5)
    symrpa.export(route.saddle, "pscfpp", "job")
    assert symrpa.read_job("job/param").solve().free_energy == pytest.approx(route.saddle.free_energy, abs=2e-5)


def test_what_has_no_barrier_is_refused():
    with pytest.raises(InputError, match="descend"):
        symrpa.barrier(diblock("hexagonal", 0.485, 10.9))
    with pytest.raises(InputError, match="Unknown phase"):
        barrier("hexagonal", 0.43, toward="lamelar")
    with pytest.raises(InputError, match="max_cells"):
        barrier("hexagonal", 0.43, "K", max_cells=2)
