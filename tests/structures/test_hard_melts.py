"""Melts on which error bars, limits and starts are hard to get right. The values come from an independent solver."""

import logging

import numpy as np
import pytest
from support import INPUTS, diblock

import symrpa
from symrpa import Chain, Melt
from symrpa.parameters import varied
from symrpa.resolution.branch import follow
from symrpa.scft.continuation import check_bound


def solved(name, **options):
    return symrpa.read_job(INPUTS / name).solve(**options)


@pytest.mark.parametrize(
    ("name", "free_energy", "period"),
    [
        ("cold-lamellae-do-not-exist.toml", 4.742974, 2.03671),
        ("cold-blend-another-phase.toml", 3.639395, 1.95105),
        ("cold-open-branch-ends.toml", 1.585239, 2.17475),
    ],
)
def test_a_phase_that_exists_is_found(name, free_energy, period):
    state = solved(name)
    assert abs(state.free_energy - free_energy) < state.error < 5e-5
    assert state.cell.lengths[0] == pytest.approx(period, abs=1e-4)


def test_the_bar_of_the_free_energy_holds_in_a_swollen_blend():
    state = solved("free-energy-error-too-small.toml")
    assert state.error / 5 < abs(state.free_energy - 1.9557769) < state.error


@pytest.mark.parametrize("name", ["open-ensemble-error-bar", "open-ensemble-stall"])
@pytest.mark.parametrize("steps", [None, 1200])
def test_an_open_solution_whose_composition_is_soft(name, steps):
    state = solved(f"{name}/param", steps=steps)
    assert abs(state.free_energy + 27.608718) < state.error + 5e-7 and state.error < 2e-3
    assert state.fractions == pytest.approx([0.5, 0.5], abs=1e-3) and max(state.phi_error) > 0
    assert state.cell.lengths[0] == pytest.approx(2.6428, abs=2e-4)


@pytest.mark.slow
def test_the_bar_of_mu_holds_where_the_next_grid_errs_alike():
    chain = symrpa.Chain([("A", 0.667), ("B", 0.333)], 0.656)
    closed = symrpa.solve(symrpa.Melt([chain, symrpa.Solvent("B", 0.057, 0.344)], {"A-B": 77.823}), "lamellar")
    melt = closed.melt.replace(species=[chain, symrpa.Solvent("B", 0.057, mu=float(closed.mu[1]))])
    state = symrpa.solve(melt, closed)
    fine = symrpa.solve(melt, state, grid=270, steps=1200)
    assert state.mu_error[0] / 5 < abs(state.mu[0] - fine.mu[0]) < state.mu_error[0]


@pytest.mark.slow
def test_the_bars_in_3d_hold_on_a_grid_that_pins_more_than_its_forecast():
    melt = symrpa.Melt([symrpa.Chain([("A", 0.271), ("B", 1.414), ("A", 0.315)])], {"A-B": 19.281})
    state, k = symrpa.solve(melt, "bcc", core="A", tol=0.01), (0.05, 0.39, 0.38)
    found, fine = (symrpa.modes(each, k) for each in (state, symrpa.solve(melt, state, grid=28, steps=40, tol=1e-3)))
    assert found.error / 5 < abs(found.eigenvalues - fine.eigenvalues).max() < found.error


def test_an_open_blend_that_orders_only_at_middling_compositions():
    blocks = [("A", 0.499), ("B", 0.501)], [("B", 1.017)]
    species = [symrpa.Chain(x, phi) for x, phi in zip(blocks, (0.583, 0.417), strict=True)]
    closed = symrpa.solve(symrpa.Melt(species, {"A-B": 9.156}, {"A": 1.245, "B": 1.0}), "square", core="A")
    species = [symrpa.Chain(x, mu=float(mu)) for x, mu in zip(blocks, closed.mu, strict=True)]
    state = symrpa.solve(closed.melt.replace(species=species), "square", core="A")
    # Two branches have these μ. The one that is found must be no higher, and a closed melt of its amounts has them too.
    assert state.pressure > closed.pressure - state.error
    species = [symrpa.Chain(x, float(phi)) for x, phi in zip(blocks, state.fractions, strict=True)]
    again = symrpa.solve(closed.melt.replace(species=species), "square", core="A")
    assert again.mu[0] - again.mu[1] / 1.017 == pytest.approx(closed.mu[0] - closed.mu[1] / 1.017, abs=1e-4)


def test_an_open_blend_that_demixes_with_a_tenth_of_homopolymer():
    blocks, mu = ([("A", 0.799), ("B", 0.201)], [("B", 1.118)]), (6.341, 1.5647)
    melt = Melt([Chain(x, mu=y) for x, y in zip(blocks, mu, strict=True)], {"A-B": 32.417}, {"A": 0.826, "B": 1.229})

    def exchange_potential(phi):
        closed = symrpa.solve(melt.replace(species=[Chain(blocks[0], 1 - phi), Chain(blocks[1], phi)]), state)
        return closed.mu[1] / 1.118 - closed.mu[0]

    state = symrpa.solve(melt, "lamellar", core="A")
    # Three branches have these μ. On the middle one the exchange potential falls with φ, and it must not be that one.
    less, more = (exchange_potential(factor * state.fractions[1]) for factor in (0.98, 1.02))
    assert less < mu[1] / 1.118 - mu[0] < more


@pytest.mark.slow
def test_the_bar_of_a_solvent_s_amount_holds_beside_long_chains():
    species = [Chain([("A", 0.564), ("B", 0.436)], mu=9.288158), symrpa.Solvent("B", 0.072, mu=-0.746407)]
    state = symrpa.solve(Melt(species, {"A-B": 86.652}, {"A": 1.141}), "lamellar", core="A", grid=180, steps=258)
    fine = symrpa.solve(state.melt, state, grid=320, steps=900)
    assert state.phi_error[1] == pytest.approx(state.phi_error[0], abs=1e-8)  # they add up to 1, but for the residual
    assert state.phi_error[1] / 10 < abs(state.fractions[1] - fine.fractions[1]) < state.phi_error[1]


def test_a_refusal_says_where_the_branch_ended_and_which_core_was_tried():
    with pytest.raises(symrpa.OrderLostError, match=r"easier melt.*beyond chiN.A-B = 10\.[4-9].*core was B.*may not"):
        symrpa.solve(symrpa.diblock(0.5, 10), "lamellar", core="B")


def test_a_start_with_the_same_melt_that_loses_its_order_has_a_whole_message():
    flat = diblock("lamellar", 0.5, 12)
    with pytest.raises(symrpa.ConvergenceError) as caught:
        symrpa.solve(flat.melt, flat, cell=(0.5,), relax=False)
    assert " ." not in str(caught.value)


def inflection(limit, width):
    """Where F″(φ) = 0 near a limit, from the exchange potential F′(φ) on a fine resolution."""
    offsets, sizes = np.linspace(-width, width, 7), [x.size for x in limit.state.melt.species]
    fine = symrpa.solve(limit.state.melt, limit.state, tol=1e-6)
    melts = [varied(fine.melt, {"phi.2": limit.value + x}) for x in offsets]
    states = [symrpa.solve(melt, fine, grid=fine.grid, steps=fine.steps) for melt in melts]
    roots = np.roots(np.polyder(np.polyfit(offsets, [np.diff(x.mu / sizes)[0] for x in states], 5)))
    return limit.value + roots[abs(roots).argmin()].real


@pytest.mark.slow
def test_the_limit_of_swollen_layers_whose_margins_are_all_tiny():
    limit = symrpa.spinodal(solved("limit-false-swollen-lamellae.toml"), "phi.2", 0.1, 0.9)
    assert abs(limit.value - inflection(limit, 0.01)) < limit.error < 2e-3 and "demixes" in limit.meaning
    assert limit.value == pytest.approx(0.4056, abs=5e-4)


@pytest.mark.slow
def test_the_limit_at_which_a_whole_acoustic_branch_softens():
    limit = symrpa.spinodal(solved("limit-misses-demixing.toml"), "phi.2", 0.7, 0.85)
    assert abs(limit.value - 0.7660) < limit.error + 5e-5 and "demix" in limit.meaning


def test_a_wide_bar_is_called_wide():
    """On a fixed grid no finer one can settle the sign of margins that are smaller than its pinning."""
    limit = symrpa.spinodal(solved("limit-false-swollen-lamellae.toml", grid=24), "phi.2", 0.1, 0.5)
    assert abs(limit.value - 0.4058) < limit.error and "range is wide" in repr(limit)


@pytest.mark.slow
def test_a_needlessly_fine_grid_is_only_the_top_rung(caplog):
    state = solved("fine-mesh/param")
    with caplog.at_level(logging.INFO, "symrpa"):
        found = symrpa.stability(state)
    assert (found.verdict, found.state.grid) == ("stable", (192, 192))
    assert found.softest.value == pytest.approx(0.2617, abs=1e-4) and found.softest.k.tolist() == [0.5, 0, 0]
    assert "lowest so far 0.262 at k = (0.5, 0, 0) (M)" in caplog.text
    (total,) = [record.total for record in caplog.records if hasattr(record, "total")]
    assert total / 2 < sum(getattr(record, "advance", 0) for record in caplog.records) <= total


def test_an_absurd_size_is_refused_before_it_is_allocated():
    with pytest.raises(symrpa.InputError, match="memory|GB"):
        symrpa.solve(symrpa.diblock(0.3, 20), symrpa.Phase("P1", [1, 1, 1, 90, 90, 90], waves=[[1, 0, 40960, 1]]))
    with pytest.raises((symrpa.InputError, symrpa.ConvergenceError)):
        symrpa.solve(Melt(Chain([("A", 0.4), ("B", 0.6)]), {"A-B": 20}, {"B": 1e9}), "hexagonal")


def test_two_cores_on_different_molecules_order_on_the_scale_of_the_chains():
    """Their softest wave is that of demixing. The cell should be near that of either diblock's gyroid."""
    chains = [symrpa.Chain([("A", 0.357), ("B", 0.643)], 0.5), symrpa.Chain([("B", 0.643), ("C", 0.357)], 0.5)]
    state = symrpa.solve(symrpa.Melt(chains, {"A-B": 20, "B-C": 20, "A-C": 35}), "alternating-gyroid", tol=0.1)
    assert symrpa.identify(state).state.phase == "alternating-gyroid" and state.cell.lengths[0] < 4.5


@pytest.mark.slow
def test_a_cell_that_swells_without_bound_is_given_up():
    melt = Melt([Chain([("A", 0.172), ("B", 0.828)], 0.777), Chain([("A", 1.188)], 0.223)], {"A-B": 9.853})
    with pytest.raises(symrpa.ConvergenceError, match="may not exist"):
        symrpa.solve(melt, "hexagonal", core="A")


def test_a_long_way_in_chi_is_not_taken_for_the_end_of_a_branch():
    weak, strong = diblock("lamellar", 0.4, 12), symrpa.diblock(0.4, 150)
    followed = follow(weak, strong, smallest=1 / 50)
    assert followed.cell.lengths[0] == pytest.approx(symrpa.solve(strong, "lamellar", tol=0.1).cell.lengths[0], 0.01)


@pytest.mark.slow
def test_two_slabs_that_only_the_grid_holds_are_not_lamellae():
    """This mixture demixes. A coarse grid has a solution, whose cell grows with every finer one."""
    melt = Melt([Chain([("A", 0.349), ("B", 0.651)], 0.797), Chain([("A", 1.15)], 0.203)], {"A-B": 10.265})
    with pytest.raises(symrpa.ConvergenceError):
        symrpa.solve(melt, "lamellar", core="A", tol=0.03)
    slabs = symrpa.solve(melt, "lamellar", core="A", cell=[12], relax=False, tol=1)
    with pytest.raises(symrpa.ConvergenceError, match="swells without bound|did not converge"):
        symrpa.solve(melt, slabs, relax=True, tol=0.03)


@pytest.mark.parametrize(("f", "chi"), [(0.35, 67.341), (0.288, 89.9), (0.3, 100)])
def test_strongly_segregated_lamellae_have_one_layer_in_a_cell(f, chi):
    """A start that wanders can end on a solution with a second, thin layer, and a far higher free energy."""
    cold = symrpa.solve(symrpa.diblock(f, chi), "lamellar", tol=0.1)
    followed = symrpa.solve(cold.melt, diblock("lamellar", f, 20, tol=0.1))
    assert abs(cold.free_energy - followed.free_energy) < cold.error + followed.error


def test_only_a_cell_that_has_run_away_is_called_unbound():
    state = diblock("lamellar", 0.4, 12)
    check_bound(state, state.cell.scaled(1 / 2))
    with pytest.raises(symrpa.OrderLostError, match="swells without bound"):
        check_bound(state, state.cell.scaled(1 / 4))
