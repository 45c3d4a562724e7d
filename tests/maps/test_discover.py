"""`discover`: against the built-in phases, on any workers, interrupted, and as a source for other commands."""

import dataclasses
import functools
import itertools
from concurrent import futures
from pathlib import Path

import numpy as np
import pytest
from support import abc, run, run_json, star

import spacegroups
import symrpa
from symrpa import Chain, Melt
from symrpa.io.hdf5 import StoredOutcome as Outcome
from symrpa.landscape import patterns, starts
from symrpa.landscape.perturbations import downhill_strains, strain_perturbations
from symrpa.maps import discover, search_steps
from symrpa.maps.finds import Structures
from symrpa.maps.strategies import Strategies
from symrpa.maps.work import StoredCalls
from symrpa.maps.workers import pool_for
from symrpa.scft.state import Settings
from symrpa.scft.waves import waves_of
from symrpa.structures.sameness import is_same_structure

WEAK = symrpa.diblock(0.45, 12)
QUICK = {"blind": True, "max_domains": 2, "count": 2}


@pytest.fixture
def few_groups(monkeypatch):
    """Layers, two plane groups and two space groups, in place of all."""
    names = {1: ["p-1"], 2: ["p6mm", "c2mm"], 3: ["229", "70"]}
    for module in (discover, starts):
        monkeypatch.setattr(module, "group_names", names.get)
    monkeypatch.setattr(discover, "FIRST_ROUND", 8)
    with symrpa.threads(1):
        yield


@pytest.mark.parametrize(
    ("name", "kind", "edges"), [("230", 1, [6**0.5] * 3), ("70", 1, [1.16, 2.29, 4.1]), ("223", 3, [2.3] * 3)]
)
def test_the_screen_finds_the_cells_of_the_gyroid_of_fddd_and_of_a15(name, kind, edges):
    found = [x for seed in range(3) for x in patterns.screened(name, np.random.default_rng(seed), 12) if x.kind == kind]
    wanted = [pattern for pattern in found if sorted(pattern.cell.lengths) == pytest.approx(edges, rel=0.03)]
    best = min(wanted, key=lambda pattern: pattern.energy)
    psi = best.on_grid((24, 24, 24))  # the moments of the screen's few orbits are those of the whole field
    assert [(psi**3).mean(), (psi**4).mean()] == pytest.approx(best.moments[1:3], rel=0.1)


def summary(result):
    return [(find.state.phase, round(find.state.free_energy, 8), find.hits, find.verdict) for find in result.phases]


@pytest.mark.slow
def test_a_blind_search_finds_the_built_in_phases_once_each_and_in_order(few_groups):
    found = symrpa.discover(WEAK, tries=16, **QUICK)
    names = [find.state.phase for find in found.phases]
    assert names[0] == "lamellar" and {"hexagonal", "disordered"} <= set(names) and found.tries == 16
    assert [find.verdict for find in found.phases[:1] + found.phases[2:]] == ["stable"] + [None] * (len(names) - 2)
    assert [find.excess for find in found.phases] == sorted(find.excess for find in found.phases)
    assert not any(is_same_structure(a.state, b.state) for a, b in itertools.combinations(found.phases, 2))
    for find in (find for find in found.phases if find.known):
        cold = symrpa.solve(WEAK, find.state.phase, core=find.state.core)
        assert find.state.free_energy == pytest.approx(cold.free_energy, abs=find.state.error + cold.error + 1e-12)
    assert 0 < found.unseen < 1 and 0 < found.largest_cell < 3 and "No search proves" in repr(found)
    for suffix in ("h5", "json", "csv", "png", "html"):
        found.save(f"found.{suffix}")
    assert symrpa.load("found.h5").to_dict() == found.to_dict()


@pytest.mark.slow
def test_a_search_resumes_is_extended_and_does_not_depend_on_its_workers(few_groups, monkeypatch):
    whole = symrpa.discover(WEAK, tries=14, **QUICK)
    symrpa.discover(WEAK, tries=6, output="folder", **QUICK)
    kept = {path: path.read_bytes() for path in Path("folder/work").glob("try-00000[0-3].h5")}
    Path("folder/work/try-000004.h5").unlink()
    Path("folder/work/try-000005.h5").write_bytes(b"damaged")
    with futures.ThreadPoolExecutor(3) as executor:
        longer = symrpa.discover(WEAK, tries=14, output="folder", executor=executor, **QUICK)
    assert summary(longer) == summary(whole) == summary(symrpa.load("folder"))
    assert len(kept) == 4 and all(path.read_bytes() == data for path, data in kept.items())
    monkeypatch.setattr("symrpa.maps.work._outcome_of", None)  # so all must come from the folder
    assert summary(symrpa.discover(WEAK, tries=14, output="folder", **QUICK)) == summary(whole)
    with pytest.raises(symrpa.InputError, match="holds a search with other options"):
        symrpa.discover(WEAK, tries=14, seed=1, output="folder", **QUICK)


@pytest.mark.slow
def test_a_failed_try_costs_only_itself(few_groups, monkeypatch):
    def fails(*_):
        raise symrpa.ConvergenceError("no")

    monkeypatch.setattr(search_steps, "try_noise", fails)
    assert symrpa.discover(WEAK, tries=8, **QUICK).state.phase == "lamellar"


def try_of(melt, group, edges, waves, ceiling=np.inf):
    """From a pattern with these edges, in wavelengths, and with its last monomer type as the core."""
    pattern = patterns.Pattern(group, np.diag(edges) ** 2, [[*wave, 0] for wave in waves], 1, 0, [], 1, 1)
    colouring = starts.Colouring(len(melt.monomers) - 1, False)
    return search_steps.try_pattern(melt, symrpa.solve(melt, "disordered"), pattern, colouring, ceiling)


def test_a_soft_stack_of_perforated_layers_is_solved_as_the_structure_that_it_is():
    waves = [(0, 2, 0, 1), (1, 1, 1, 1), (0, 0, 2, 0.3)]
    (rough,) = try_of(symrpa.diblock(0.62, 17.5), "69", (1.4, 2, 2.1), waves).states
    (refined,) = search_steps.refine(dataclasses.replace(rough, settings=Settings(0.01))).states
    (solved,) = search_steps.settle(refined).states
    assert solved.group.symbol == "Fmmm" and is_same_structure(solved, refined)
    assert solved.free_energy == pytest.approx(refined.free_energy, abs=refined.error)


TILING = "p2mg", (1.1, 1.7), [(1, 1, 1), (0, 2, 0.6)]
SPHERES = "123", (1.1, 1.1, 0.9), [(1, 0, 0, 1), (0, 0, 1, 1)]


def test_twin_monomer_types_part_at_once():
    (tiling,) = try_of(star(30, (0.27, 0.27, 0.46)), *TILING).states
    assert abs(tiling.phi[0] - tiling.phi[1]).max() > 0.5


def test_a_try_is_given_up_only_above_the_ceiling():
    melt = star(30, (0.27, 0.27, 0.46))
    (free,) = try_of(melt, *SPHERES).states
    (kept,) = try_of(melt, *SPHERES, ceiling=free.free_energy).states
    given_up = try_of(melt, *SPHERES, ceiling=free.free_energy - 0.2)
    assert kept.free_energy == pytest.approx(free.free_energy, abs=1e-9)
    assert not given_up.states and given_up.record["above"] == free.free_energy - 0.2


def test_a_try_in_a_plane_is_finished_however_high_it_lies():
    (tiling,) = try_of(star(30, (0.27, 0.27, 0.46)), *TILING, ceiling=0.0).states
    assert tiling.ordered and tiling.free_energy > 7


def test_a_longer_list_makes_again_the_stored_tries_that_were_given_up(tmp_path):
    disordered, layers = (symrpa.solve(WEAK, phase, tol=0.1) for phase in ("disordered", "lamellar"))

    def step(ceiling):
        return Outcome({}, (layers,)) if ceiling == np.inf else Outcome({"above": ceiling})

    def found(listed):
        with pool_for(None, 1) as pool:
            search = discover._Search(Structures(disordered), 0, 2, 1, listed, StoredCalls(pool, tmp_path))
            search.make_tries([(step, (search.structures.ceiling(listed),))])
        return len(search.structures.all) - 1

    assert [found(listed) for listed in (1, 2, 1, 2)] == [0, 1, 0, 1]


def test_a_saddle_leads_on_to_what_no_start_found():
    saddle = symrpa.solve(symrpa.diblock(0.485, 10.9), "hexagonal", tol=0.01)
    judged = search_steps.judge(saddle)
    ends = search_steps.descend_from(judged.mode, 2).states
    assert judged.record["verdict"] == "unstable"
    assert any(is_same_structure(end, symrpa.solve(saddle.melt, "lamellar")) for end in ends)


def test_a_search_follows_the_strain_that_the_full_stiffness_shows_to_be_unstable():
    square, hexagonal = (symrpa.solve(symrpa.diblock(0.33, 18), phase, tol=0.01) for phase in ("square", "hexagonal"))
    (rough,), full = downhill_strains(square), strain_perturbations(square)[0]
    assert rough.mode.value == pytest.approx(full.mode.value, abs=full.mode.error + rough.mode.error)
    assert abs(np.vdot(rough.strains, full.strains)) == pytest.approx(1)
    assert not downhill_strains(hexagonal)
    assert any(is_same_structure(end, hexagonal) for end in search_steps.descend_from(rough.mode, 2).states)


@pytest.mark.parametrize(("phase", "f"), [("lamellar", 0.48), ("hexagonal", 0.39)])
def test_bent_layers_and_cylinders_are_no_structures_of_their_own(phase, f):
    straight = symrpa.solve(symrpa.diblock(f, 12), phase, tol=0.1)
    shifts = 0.1 * np.cos(2 * np.pi * np.arange(24) / 24)  # of a cell, along a further axis of 6 cells

    def bent(fields):
        waves = waves_of(fields, straight.cell)
        slices = [waves._replace(c=waves.c * np.exp(2j * np.pi * waves.h[:, 0] * x)) for x in shifts]
        return np.stack([each.on_grid(straight.grid) for each in slices], axis=-1)

    lengths, angles = straight.cell.lengths, straight.cell.angles
    cell = symrpa.Cell((*lengths, 6 * lengths[0]), (90, 90, *angles) if angles else ())
    group = spacegroups.space_group("P1" if angles else "p1", straight.dim + 1)
    rough = dataclasses.replace(straight, group=group, cell=cell, w=bent(straight.w), phi=bent(straight.phi))
    (refined,) = search_steps.refine(rough).states
    assert not is_same_structure(rough, straight)
    assert refined.dim == straight.dim and is_same_structure(refined, straight)


def test_the_disordered_melt_takes_part(few_groups):
    for chiN in (9, -1):
        (only,) = symrpa.discover(symrpa.diblock(0.5, chiN), tries=6, **QUICK).phases
        assert (only.state.phase, only.verdict) == ("disordered", "stable")


def test_a_mixture_that_would_demix_says_so(few_groups):
    def blend(chiN):
        return Melt([Chain([("A", 1)], 0.15), Chain([("B", 1)], 0.85)], {"A-B": chiN})

    # Flory and Huggins: at φ = 0.15 the binodal is at χN = 2.48, and the spinodal at 3.92.
    notes = [" ".join(symrpa.discover(blend(chiN), tries=2, **QUICK).notes) for chiN in (2.3, 3, 4.5)]
    assert ["would demix" in text for text in notes] == [False, True, True] and "tangent" in notes[1]


@pytest.mark.slow
def test_an_open_mixture_is_ranked_by_its_grand_potential(few_groups):
    melt = Melt([Chain([("A", 0.5), ("B", 0.5)], mu=0.0), Chain([("A", 0.6)], mu=-3.0)], {"A-B": 13})
    found, layers = symrpa.discover(melt, tries=8, **QUICK), symrpa.solve(melt, "lamellar")
    assert found.state.phase == "lamellar" and found.state.pressure == pytest.approx(layers.pressure, abs=1e-4)
    assert [x.excess for x in found.phases] == pytest.approx(
        [found.state.pressure - x.state.pressure for x in found.phases]
    )


def test_each_find_is_a_source_a_candidate_and_a_job(few_groups, capsys):
    data = run_json(capsys, "discover --f 0.45 --chiN 12 --tries 5 --count 1 -o found --export pscfpp jobs")
    assert {"excess", "verdict", "softest", "hits", "known", "description", "dimension"} <= set(data["phases"][0])
    assert "Only 5 of the" in data["notes"][0] and Path("found/results.png").exists()
    second = data["phases"][1]
    for source in ("found:2", "found/results.h5:2", "jobs/phase-2/param"):
        assert run_json(capsys, "solve", source)["free_energy"] == pytest.approx(second["free_energy"], abs=1e-3)
    swept = run_json(capsys, "sweep found:1 --also found:2 --vary chiN 12 12.2 2 --threads 1")
    assert swept["phases"] == ["lamellar", second["phase"]]
    for line, words in (
        ("solve found:99", "no phase 99"),
        ("discover --f 0.4", "needs --chiN"),
        ("discover --f 0.4 --chiN 12 --tries 0", "tries"),
    ):
        status, _, err = run(capsys, line)
        assert status == 2 and words in err


@pytest.mark.slow
@pytest.mark.parametrize(("make", "phase"), [(abc, "alternating-gyroid"), (functools.partial(star, 24), "honeycomb")])
def test_three_monomer_types_in_all_groups(make, phase):
    found = symrpa.discover(make(), blind=True, tries=60, max_domains=2, count=1)
    cold = symrpa.solve(make(), phase, core="A", tol=0.01)
    assert found.state.free_energy < cold.free_energy + cold.error + found.state.error
    assert found.phases[0].verdict == "stable"


@pytest.mark.parametrize("melt", [WEAK, abc((0.275, 0.55, 0.175), (13, 13, 35)), star(30, (0.27, 0.27, 0.46))])
def test_no_two_tries_have_the_same_start(melt):
    disordered = symrpa.solve(melt, "disordered")
    strategies = Strategies(melt, [disordered], 0, 3)
    strategies.learn([x for name in ("p-1", "p6mm") for x in patterns.screened(name, np.random.default_rng(0), 3)])
    tries = strategies.next_tries(range(400), Structures(disordered), 1)
    guesses = [(x[2], starts.from_pattern(*x[1:4])) for step, x in tries if step is search_steps.try_pattern]
    assert set(map(id, strategies.patterns)) == {id(pattern) for pattern, _ in guesses}
    for (pattern, one), (other_pattern, other) in itertools.combinations(guesses, 2):
        if pattern is other_pattern and one.grid == other.grid:
            shifted = (np.roll(other.phi, n, 1) for n in range(one.grid[0]))
            assert min(abs(one.phi - each).max() for each in shifted) > 1e-3
