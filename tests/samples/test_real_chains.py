"""Random, tapered and disperse blocks: against an independent solver, closed forms, explicit blends and staircases."""

import numpy as np
import pytest
import scipy.integrate
from support import real_chain

import symrpa
from symrpa import Chain, Melt
from symrpa.parameters import parameters, varied
from symrpa.response.spectrum import spectrum
from symrpa.response.strain import stiffness
from symrpa.response.wavevector import read_k
from symrpa.scft import uniform
from symrpa.scft.architecture import as_a_blend
from symrpa.scft.dispersity import quadrature
from symrpa.zone.long_waves import long_waves


def taper(length, first="A", last="B"):
    return {"from": first, "to": last, "length": length}


def disperse(monomer, length, dispersity):
    return {"monomer": monomer, "length": length, "dispersity": dispersity}


def melt_of(blocks, chiN, **options):
    return Melt(Chain(blocks), {"A-B": chiN}, **options)


ABC = {"A-B": 26, "A-C": 30, "B-C": 4}


@pytest.mark.parametrize(
    ("blocks", "chiN", "excess", "period", "digits"),
    [
        ([("A", 0.25), taper(0.5), ("B", 0.25)], 20, -0.29881, 1.5608, 5),
        ([taper(1)], 40, -0.21203, 1.5645, 5),
        ([("A", 0.4), {"mix": {"A": 0.3, "B": 0.7}, "length": 0.3}, ("B", 0.3)], 20, -0.35874, 1.5664, 5),
        ([disperse("A", 0.5, 1.2), ("B", 0.5)], 15, -0.37100, 1.602, 5),
        ([disperse("A", 0.5, 1.5), ("B", 0.5)], 15, -0.4632, 1.748, 4),
    ],
)
def test_lamellae_against_a_plain_numpy_solver(blocks, chiN, excess, period, digits):
    """That solver's values are within a unit of their last digit."""
    state = symrpa.solve(melt_of(blocks, chiN), "lamellar")
    found = state.free_energy - symrpa.solve(state.melt, "disordered").free_energy
    assert found == pytest.approx(excess, abs=state.error + 10.0**-digits)
    assert state.cell.lengths[0] == pytest.approx(period, abs=1e-3)


@pytest.mark.parametrize(
    ("blocks", "spinodal"),
    [
        ([disperse("A", 0.5, 1.1), ("B", 0.5)], 10.1118),
        ([disperse("A", 0.5, 1.5), ("B", 0.5)], 8.7178),
        ([disperse("A", 0.5, 2), ("B", 0.5)], 7.3787),
        ([disperse("A", 0.5, 1.1), disperse("B", 0.5, 1.1)], 9.6998),
        ([("A", 0.35), taper(0.3), ("B", 0.35)], 11.7005),
        ([("A", 0.25), taper(0.5), ("B", 0.25)], 13.8590),
        ([taper(1)], 29.2531),
    ],
)
def test_spinodals_of_the_disordered_melt(blocks, spinodal):
    limit = symrpa.spinodal(symrpa.solve(melt_of(blocks, 5), "disordered"), "chiN", 5, 40)
    assert limit.value == pytest.approx(spinodal, abs=1e-4)


@pytest.mark.parametrize("dispersity", [1.001, 1.1, 2, 3])
def test_the_quadrature_has_the_moments_of_schulz_and_zimm(dispersity):
    lengths, shares = np.transpose(quadrature(dispersity, 7))
    moments = [1, 1, dispersity, dispersity * (2 * dispersity - 1)]
    assert [shares @ lengths**n for n in range(4)] == pytest.approx(moments, rel=1e-9)


def test_the_form_of_a_taper_with_unequal_segments_is_its_double_integral():
    melt, k2 = melt_of([taper(0.8)], 10, segment_lengths={"A": 0.7, "B": 1.4}), 30.0

    def integrand(t, s, i, j):
        spread = 0.7**2 * (t - s) + (1.4**2 - 0.7**2) * (t**2 - s**2) / 2
        pairs = (1 - s, s)[i] * (1 - t, t)[j] + (1 - t, t)[i] * (1 - s, s)[j]
        return 0.8 * pairs * np.exp(-k2 * 0.8 * spread / 6)

    exact = [[scipy.integrate.dblquad(integrand, 0, 1, lambda s: s, 1, (i, j))[0] for j in (0, 1)] for i in (0, 1)]
    assert uniform.ideal_response(melt, np.ones(1), np.array(k2)) == pytest.approx(np.array(exact), abs=1e-9)


@pytest.mark.parametrize("chain", [real_chain(), Chain([taper(0.6) | {"dispersity": 1.2}, ("C", 0.4)])])
def test_the_kernel_and_the_closed_form_agree_on_the_disordered_melt(chain):
    state = symrpa.solve(Melt(chain, ABC, {"A": 0.8, "C": 1.3}), "disordered")
    found = symrpa.modes(state, [4.0], 2)
    exact = uniform.spectrum(state.melt, state.fractions, np.array(4.0))[0]
    assert abs(found.eigenvalues - exact).max() < found.error * abs(exact).max() < 0.1


def blend_of(state):
    return state.melt.replace(species=as_a_blend(state.melt, state.steps))


def test_a_disperse_melt_is_the_blend_of_its_lengths_and_can_fractionate():
    fixed = {"grid": 16, "steps": 20, "tol": 1e-5}
    state = symrpa.solve(melt_of([disperse("A", 0.35, 1.4), ("B", 0.65)], 15), "hexagonal", **fixed)
    blend = symrpa.solve(blend_of(state), "hexagonal", **fixed)
    mixing = blend.fractions / [x.size for x in blend.melt.species] @ np.log(blend.fractions)
    assert blend.free_energy - mixing == pytest.approx(state.free_energy, abs=1e-8)
    for k in ("G", (0.01, 0, 0), "K"):
        ours, theirs = (spectrum(x, read_k(x, k), 4, 1e-8).values for x in (state, blend))
        assert ours == pytest.approx(theirs, abs=1e-5)
    ours, theirs = (long_waves(x, 1e-8).strain for x in (state, blend))
    closed, long_wave = (stiffness(state, 1e-8, x).tensor for x in (False, True))
    assert ours == pytest.approx(theirs, rel=1e-4) and long_wave[0, 0] < 0.95 * closed[0, 0]


@pytest.mark.slow
def test_the_verdict_on_a_broad_block_is_that_of_the_explicit_blend():
    melt = melt_of([disperse("A", 0.3, 2), ("B", 0.7)], 13)
    state = symrpa.solve(melt, "lamellar", tol=0.01)
    ours, theirs = (symrpa.stability(x) for x in (state, symrpa.solve(blend_of(state), "lamellar", tol=0.01)))
    assert ours.verdict == theirs.verdict
    assert ours.softest.value == pytest.approx(
        theirs.softest.value, abs=ours.softest.error + theirs.softest.error + 0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize(("dispersity", "tol"), [(1.05, 1e-3), (1.3, 1e-2), (1.6, 1e-3), (2, 1e-2)])
def test_the_bars_include_the_quadrature(dispersity, tol):
    state = symrpa.solve(melt_of([disperse("A", 0.45, dispersity), ("B", 0.55)], 14), "lamellar", tol=tol)
    fine = symrpa.solve(state.melt, state, grid=48, steps=400, tol=1e-6)
    assert abs(state.free_energy - fine.free_energy) < state.error
    found, truth = symrpa.modes(state, (0.3, 0, 2), 2), spectrum(fine, np.array([0.3, 0, 2]), 2, 1e-7)
    assert (abs(found.eigenvalues - truth.values) < found.error * np.maximum(1, abs(truth.values))).all()


def test_a_taper_is_the_limit_of_a_staircase_in_a_mixture_of_three_types():
    def state(middle):
        chain = Chain([("A", 0.2), *middle, ("C", 0.3)], 0.9)
        melt = Melt([chain, symrpa.Solvent("B", 0.05, 0.1)], {"A-B": 35, "A-C": 40, "B-C": 5}, {"A": 0.8, "B": 1.2})
        return symrpa.solve(melt, "lamellar", core="A", tol=1e-4)

    def stairs(n):
        return [{"mix": {"A": 1 - (m + 0.5) / n, "B": (m + 0.5) / n}, "length": 0.5 / n} for m in range(n)]

    smooth, coarse, fine = (state(middle) for middle in ([taper(0.5)], stairs(16), stairs(32)))
    assert smooth.free_energy == pytest.approx((4 * fine.free_energy - coarse.free_energy) / 3, abs=2e-5)
    values = [symrpa.modes(x, (0.3, 0, 3), 2).eigenvalues for x in (smooth, coarse, fine)]
    assert values[0] == pytest.approx((4 * values[2] - values[1]) / 3, abs=5e-4)


def test_the_short_forms_are_the_chains_written_out():
    pair = [("A", 0.1), ("B", 0.2)]
    assert Chain([{"repeat": 2, "blocks": pair}, ("A", 0.1)]) == Chain([*pair, *pair, ("A", 0.1)])
    star = Chain([("A", 0.4), {"arms": 2, "blocks": [("B", 0.3)]}])
    assert star == Chain([("A", 0.4, 0, 1), ("B", 0.3, 1, 2), ("B", 0.3, 1, 3)])
    brush = Chain([{"repeat": 2, "blocks": [("B", 0.1), {"arms": 1, "blocks": [("A", 0.4)]}]}])
    assert brush == Chain([("B", 0.1, 0, 1), ("A", 0.4, 1, 2), ("B", 0.1, 1, 3), ("A", 0.4, 3, 4)])
    assert eval(repr(real_chain())) == real_chain()
    assert Chain([{"mix": {"A": 1, "B": 0}, "length": 1, "dispersity": 1}]) == Chain([("A", 1)])


@pytest.mark.parametrize(
    ("blocks", "words"),
    [
        ([{"mix": {"A": 30, "B": 70}, "length": 1}], "sum to 1"),
        ([{"from": "A", "length": 1}], "from and to"),
        ([{"monomer": "A", "lenght": 1}], "Did you mean 'length'"),
        ([{"monomer": "A", "mass": 1}], "cannot be mixed"),
        ([disperse("A", 1, 0.1)], "Mw / Mn"),
        ([{"repeat": 10**12, "blocks": [("A", 1)]}], "at most 1000"),
        ([{"arms": 5, "blocks": [disperse("A", 1, 1.1)]}], "at most 4 disperse"),
        ([("A", 1, 0, 1), {"arms": 2, "blocks": [("B", 1)]}], "every block"),
        ([{"repeat": 2, "arms": 2, "blocks": [("A", 1)]}], "either repeat or arms"),
    ],
)
def test_a_bad_block_is_named(blocks, words):
    with pytest.raises(symrpa.InputError, match=words):
        Chain(blocks)


def test_shares_change_the_pure_blocks_and_keep_the_size():
    melt = Melt(Chain([("A", 0.4), taper(0.4), ("B", 0.6), ("C", 0.6)]), ABC)
    changed = varied(melt, {"f.A": 0.2, "f.C": 0.5})
    assert changed.composition[0] == pytest.approx([0.2, 0.3, 0.5]) and changed.species[0].size == pytest.approx(2)
    assert changed.species[0].blocks[1] == melt.species[0].blocks[1] and parameters(changed)["f"] == pytest.approx(0.2)
    with pytest.raises(symrpa.InputError, match="leave room"):
        varied(melt, {"f": 0.05})
    assert "f" not in parameters(melt_of([taper(1)], 10))


def test_pscf_gets_a_blend_or_a_refusal(caplog):
    state = symrpa.solve(melt_of([disperse("A", 0.5, 1.1), ("B", 0.5)], 13), "lamellar")
    for program in ("pscf", "pscfpp"):
        symrpa.export(state, program, program)
        back = symrpa.read_job(f"{program}/param").solve()
        assert back.cell.lengths == pytest.approx(state.cell.lengths, abs=1e-4) and len(back.fractions) > 2
    assert "blend" in caplog.text
    with pytest.raises(symrpa.InputError, match="Block 1 is a taper"):
        symrpa.export(symrpa.solve(melt_of([taper(1)], 40), "lamellar"), "pscf", "no")


def test_results_store_and_load():
    state = symrpa.solve(Melt(real_chain(), ABC), "disordered")
    state.save("real.h5")
    assert symrpa.load("real.h5").melt == state.melt


@pytest.mark.slow
def test_rounding_over_the_many_steps_of_a_disperse_block_stays_within_the_precision():
    melt = melt_of([("A", 0.241), disperse("B", 0.759, 1.117)], 27.3, segment_lengths={"A": 0.897})
    state = symrpa.solve(melt, "hexagonal", grid=24, steps=600)
    k, precision = np.array([0.5, 0, 0]), 8e-5
    rough, exact = (spectrum(state, k, 2, each).values[:2] for each in (precision, 1e-7))
    assert rough == pytest.approx(exact, abs=precision)
