"""Diagrams of melts in which one name has several branches."""

import pytest
from planes import Sections, drawn_at, made_up

import symrpa
from symrpa import Chain, Melt
from symrpa.maps import assembly, plan, probes
from symrpa.maps.joined import JoinedSections
from symrpa.maps.section import Mark, Seed

STAR = Melt(Chain([("A", 0.327, 0, 1), ("B", 0.341, 0, 2), ("C", 0.332, 0, 3)]), {"A-B": 28, "A-C": 29, "B-C": 27.4})
PHASES, VARY = ["lamellar", "hexagonal"], {"f": (0.3, 0.5), "chiN.A-C": (22, 30)}


@pytest.fixture
def sections():
    return Sections(STAR, PHASES, VARY, 0.04)


def seed(candidate, u, *origins):
    return Seed(candidate, u, None, origins)


@pytest.mark.slow
def test_a_branch_that_cold_starts_miss_is_followed_from_a_neighbour_and_fails_a_probe(sections):
    below, cold, above = (sections.at(chiN) for chiN in (24, 26, 26.2))
    assert sections.phases(cold, 0.48) == sections.phases(above, 0.48) == [("lamellar", None)]
    assert sections.phases(sections.at(26, below, above), 0.48) == [("hexagonal", "A")]
    site, claim = probes.Site(0.9, cold.t, (), 0.1), probes.Claim((cold.labels[-1],))
    outcome = probes.probed(sections.plane, sections.candidates, site, claim, below.seeds, True)
    assert "hexagonal is lower" in outcome.record["failure"]


@pytest.mark.slow
def test_a_stars_diagram_has_the_lowest_branch_throughout():
    vary = {"f": (0.4, 0.48), "chiN.A-C": (24, 28)}
    found = symrpa.diagram(STAR, PHASES, vary, tol=0.05)
    assert not found.unknown and [drawn_at(found, (0.47, x))[0][0] for x in (24.5, 26, 27.5)] == ["hexagonal"] * 3


def test_a_section_is_given_each_branch_of_its_neighbour_once(sections):
    lower = made_up(0.5, [1], [])._replace(seeds=[seed(1, 0.5, "a")], tried=["a", "b"])
    seeds = [seed(1, 0.2, "a", "d"), seed(1, 0.7, "c"), seed(2, 0.5, "e")._replace(in_equilibrium=False)]
    upper = made_up(0.6, [1, 1], [0.4])._replace(seeds=seeds, tried=["a", "c", "d", "e"])
    wanted = plan.SectionPlan(sections.plane)
    (job,) = wanted._looks_for_branches([lower, upper])
    assert job.t == 0.5 and job.seeds == (seeds[1],)
    assert not list(wanted._looks_for_branches([lower, upper]))


def parts_of(sections, *strip):
    parts = assembly.Assembly(sections.plane, sections.candidates, JoinedSections(strip, False))
    parts.find_the_junctions([])
    parts.draw_lines([])
    return parts


def test_where_a_branch_ends_between_sections_there_is_no_transition(sections):
    lower = made_up(0.5, [1, 3, 2], [0.3, 0.6])._replace(seeds=[seed(3, 0.45, "a")], has_branches=True)
    upper = made_up(0.51, [1, 4, 2], [0.3, 0.6])
    true, lost = (parts_of(sections, lower, upper._replace(ended=ended)) for ended in ([], ["a"]))
    assert len(true.triple_points) == 2 and not true.unfinished
    assert not lost.triple_points and len(lost.lines) == len(true.lines) - 1
    assert [gap.reason for gap in lost.unfinished] == [assembly.ENDED]


def test_a_line_between_two_branches_that_ends_on_another_has_no_critical_point(sections):
    upper = made_up(0.51, [1, 2], [0.3])
    for u, count in ((0.31, 0), (0.7, 1)):
        assert len(parts_of(sections, made_up(0.5, [1, 2, 2], [0.3, u]), upper).critical_points) == count


def test_the_seed_of_a_sliver_is_not_in_equilibrium():
    section = made_up(0, [0, 1, 2], [])._replace(marks=[Mark(0.5, 1e-3), Mark(0.5003, 1e-3)])
    seeds = section._replace(seeds=[seed(1, 0.5, "a"), seed(2, 0.7, "b")]).without_slivers(0.01).seeds
    assert [each.in_equilibrium for each in seeds] == [False, True]
