"""Diagrams that check themselves: every core, probes, what is unknown, the triangle, and searches."""

import dataclasses

import numpy as np
import pytest
from planes import Sections, drawn_at, made_up
from support import abc, run, run_json

import symrpa
from symrpa import Chain, Melt, Solvent
from symrpa.boundaries import energies
from symrpa.boundaries.span import Span
from symrpa.machine import serial_blas
from symrpa.maps import comparison, plan, probes
from symrpa.maps.joined import JoinedSections
from symrpa.maps.plane import checked_plane
from symrpa.maps.section import UNKNOWN, Mark, Seed
from symrpa.parameters import parameters
from symrpa.plot.canvas import outside_the_ranges, placed
from symrpa.plot.diagram import region_colour
from symrpa.resolution.branch import Point
from symrpa.resolution.forecasts import Resolution
from symrpa.scft.equations import Equations
from symrpa.scft.scales import has_demixed

slow = pytest.mark.slow
DIBLOCK, VARY = symrpa.diblock(0.4, 14), {"f": (0.37, 0.45), "chiN": (12.5, 15)}
TRIBLOCK = abc((0.25, 0.5, 0.25), (13, 13, 35))
ABA = Melt(Chain([("A", 0.25), ("B", 0.5), ("A", 0.25)]), {"A-B": 24})
BLEND = Melt([Chain([("A", 0.45), ("B", 0.55)], 0.8), Chain([("A", 0.3)], 0.2)], {"A-B": 12})
SOLUTION = Melt([Chain([("A", 0.55), ("B", 0.45)], 0.8), Solvent("S", 0.02, 0.2)], {"A-B": 20, "A-S": 20, "B-S": 0})
TERNARY = Melt(
    [Chain([("A", 0.5), ("B", 0.5)], 0.5), Chain([("A", 0.2)], 0.25), Chain([("B", 0.2)], 0.25)], {"A-B": 11}
)


def test_a_triblock_has_the_core_that_is_not_its_minority():
    sections = Sections(TRIBLOCK, ["lamellar", "hexagonal", "square"], {"f": (0.3, 0.33), "chiN.A-C": (21, 23)}, 0.02)
    section = sections.at(21.8)
    assert len(section.labels) == 1 and sections.phases(section, 0.322) == [("hexagonal", "A")]


def test_a_candidate_may_name_its_core(capsys):
    sections = Sections(TRIBLOCK, ["hex:a", "hexagonal:C", "bcc"], {"f": (0.3, 0.33), "b.A": (1, 2)}, 0.1)
    assert sorted(x.core for x in sections.candidates if x.name == "hexagonal") == ["A", "C"]
    assert sorted(x.core for x in sections.candidates if x.name == "bcc") == ["A", "B", "C"]
    for phases, words in (("hex:Q", "not a monomer"), ("hex:A hexagonal:A", "twice"), ("hax:A", "Unknown phase")):
        status, _, err = run(capsys, f"diagram {phases} --vary f 0.3 0.4 --vary chiN 12 13")
        assert status == 2 and words in err


def test_a_second_branch_is_found_inside_the_spinodal_and_the_rest_is_unknown():
    sections = Sections(TERNARY, ["lamellar"], {"phi.1": (0.02, 1), "chiN": (9, 13)}, 0.04)
    section = sections.at(10.855)
    assert sections.plane.value(0, section.marks[-1].u) == pytest.approx(0.8, abs=0.01)  # the RPA's line
    assert sections.phases(section, 0.9) == [("lamellar", None)]
    assert sections.phases(section, 0.5) == [("disordered", None)]
    assert sections.phases(section, 0.03) == "unknown" and "unstable" in section.unknown  # the homopolymers demix


@pytest.mark.slow
def test_sections_that_graze_the_onset_keep_their_windows():
    sections = Sections(BLEND, ["lamellar", "hexagonal"], {"phi.2": (0, 0.5), "chiN": (10, 15)}, 0.01)
    assert sections.phases(sections.at(10.42), 0.08) == [("hexagonal", "A")]
    sections = Sections(ABA, ["lamellar", "hexagonal", "bcc"], {"f": (0.25, 0.75), "chiN": (17, 26)}, 0.01)
    assert sections.phases(sections.at(18.02), 0.563) == [("bcc", "B")]


@pytest.mark.slow
def test_spheres_are_sought_at_both_edges_of_order_whatever_the_hints():
    sections = Sections(ABA, ["lamellar", "hexagonal", "bcc"], {"f": (0.25, 0.75), "chiN": (17, 26)}, 0.01)
    number = [(x.name, x.core) for x in sections.candidates].index(("bcc", "B"))
    neighbour = sections.at(18.06)
    section = sections.at(18.02, neighbour._replace(best=neighbour.best | {number: [0.5]}, seeds=[]))
    assert sections.phases(section, 0.563) == [("bcc", "B")]


@slow
def test_a_line_that_runs_along_the_sections_and_turns_back():
    sections = Sections(SOLUTION, ["lamellar", "hexagonal"], {"phi.2": (0, 0.6), "f": (0.3, 0.7)}, 0.02)
    neighbours = sections.at(0.625), sections.at(0.65)
    for f, at_the_edge in ((0.635, ("lamellar", None)), (0.639, ("hexagonal", "B"))):
        section = sections.at(f, *neighbours)
        assert sections.phases(section, 1e-4) == [at_the_edge] and sections.phases(section, 0.3) == [("lamellar", None)]
    assert sections.phases(sections.at(0.515), 0.52) == [("hexagonal", "A")]


def blind_to_cylinders(monkeypatch, for_ever):
    seek = comparison._Comparison.seek

    def blind(self, number, seeds):
        is_known = seeds or any(each.has(number) for each in self.neighbours)
        if self.candidates[number].name != "hexagonal" or (is_known and not for_ever):
            seek(self, number, seeds)

    monkeypatch.setattr(comparison._Comparison, "seek", blind)
    with symrpa.threads(1):
        return symrpa.diagram(DIBLOCK, ["lamellar", "hexagonal:A"], VARY, tol=0.04)


@slow
def test_a_phase_that_the_sections_miss_is_mended_from_a_probe(monkeypatch):
    found = blind_to_cylinders(monkeypatch, for_ever=False)
    assert found.checks["points"] > found.checks["mended"] > 0 and not found.unknown
    ((low, high),) = (line.points[[0, -1], 0] for line in found.lines)
    melts = (symrpa.diblock(0.4, chiN) for chiN in VARY["chiN"])
    states = [[symrpa.solve(melt, phase, tol=0.01) for phase in ("lamellar", "hexagonal")] for melt in melts]
    assert [low, high] == pytest.approx([symrpa.crossing(*x, "f", 0.44, 0.38).value for x in states], abs=1e-3)


def test_what_cannot_be_mended_is_unknown_and_never_a_phase(monkeypatch):
    found = blind_to_cylinders(monkeypatch, for_ever=True)
    assert drawn_at(found, (0.375, 13)) == "unknown" and "hexagonal is lower" in found.unknown[0].reason
    assert not found.regions and "unknown" in repr(found) and found.to_dict()["unknown"]
    assert "unknown" in [text.get_text() for text in found.plot().legends[0].texts]
    found.save("unknown.h5")
    assert symrpa.load("unknown.h5").to_dict() == found.to_dict()


def test_a_phase_that_is_lost_between_its_neighbours_leaves_an_unknown_stretch():
    lost = plan.SectionPlan(checked_plane(TRIBLOCK, {"f": (0.3, 0.33), "b.A": (1, 2)}, 0.01))
    lost.sections = {t: made_up(t, [1, 3, 2], [0.3, 0.6]) for t in (0, 1)} | {0.5: made_up(0.5, [1, 2], [0.45], [3])}
    middle = lost.joined_with_unknown().sections[1]
    assert middle.labels == [(1,), UNKNOWN, (2,)] and middle.stretches(UNKNOWN) == [(0.3, 0.6)]


def test_a_level_line_has_a_triple_point_at_each_end_and_far_meetings_are_apart():
    (meeting,) = JoinedSections(
        [made_up(0.5, [1, 3, 2], [0.3, 0.6]), made_up(0.51, [1, 4, 2], [0.3, 0.6])], False
    ).meetings
    assert {u: sorted(x) for u, x in meeting.junctions().items()} == {0.3: [1, 3, 4], 0.6: [2, 3, 4]}
    meetings = JoinedSections([made_up(0.5, [1], []), made_up(0.51, [2, 1, 3, 1], [0.1, 0.8, 0.9])], False).meetings
    assert [meeting.u[1] for meeting in meetings] == [[0.0], pytest.approx([0.85, 0.85])]


def test_unknown_stretches_join_and_slivers_go():
    section = made_up(0, [0, 1, 2], [0.3, 0.6]).with_unknown(0.2, 0.4, 1, "why").with_unknown(0.35, 1, 1, "other")
    assert section.labels == [(0,), UNKNOWN] and [x.u for x in section.marks] == [0.2] and section.unknown == "why"
    noisy = made_up(0, [0, 1, 0, 1], [])._replace(marks=[Mark(u, 1e-3) for u in (0.5, 0.5003, 0.502)])
    assert noisy.without_slivers(0.01).labels == [(0,), (1,)] and noisy.without_slivers(1e-4) == noisy


@pytest.mark.parametrize(("melt", "names"), [(TRIBLOCK, ("f.A", "f.C")), (TERNARY, ("phi.2", "phi.3"))])
def test_a_section_holds_the_other_share(melt, names):
    plane = checked_plane(melt, dict.fromkeys(names, (0.1, 0.4)), None)
    assert [parameters(plane.span(0.5).melt_at(0.12))[name] for name in names] == pytest.approx([0.12, 0.25])


@slow
def test_the_triangle_is_its_own_mirror_image():
    melt = abc((0.3, 0.4, 0.3), (13, 13, 35))
    found = symrpa.diagram(melt, ["lamellar", "hexagonal"], {"f.A": (0.25, 1), "f.C": (0.25, 1)}, tol=0.04)
    assert found.rest == "f.B" and not found.unknown and max(x.outline.sum(1).max() for x in found.regions) < 1
    for a, c, phase in ((0.68, 0.28, "hexagonal"), (0.45, 0.3, "lamellar"), (0.6, 0.26, "hexagonal")):
        cores = ("C", "A") if phase == "hexagonal" else (None, None)
        assert [*drawn_at(found, (a, c)), *drawn_at(found, (c, a))] == [(phase, core) for core in cores]
    colours = {region.cores: region_colour(found, region) for region in found.regions}
    assert len(set(colours.values())) == len(colours) == 3
    assert {"f of A", "f of B", "f of C"} <= {text.get_text() for text in found.plot().axes[0].texts}
    found.save("triangle.html")
    assert not outside_the_ranges(found)
    part = dataclasses.replace(found, ranges=((0.25, 0.5), found.ranges[1]))
    (corner,) = outside_the_ranges(part)
    assert corner == pytest.approx(placed(part, np.array([(0.75, 0.25), (0.5, 0.5), (0.5, 0.25)])))


def test_a_triangle_needs_room_for_its_third_type():
    for ends, words in (((0.6, 0.9), "leave nothing for f.B"), ((0, 1.2), "between 0 and 1")):
        with pytest.raises(symrpa.InputError, match=words):
            symrpa.diagram(TRIBLOCK, "lamellar", {"f.A": ends, "f.C": ends})


@slow
def test_a_diagram_needs_no_candidates(capsys, monkeypatch):
    monkeypatch.setattr("symrpa.maps.searches.SPACING", 1.0)
    monkeypatch.setattr("symrpa.maps.searches.USUAL", ("lamellar",))  # so that the search has to find the others
    monkeypatch.setattr("symrpa.maps.discover.FIRST_ROUND", 6)
    line = "diagram --discover --vary f 0.33 0.38 --vary chiN 14.9 15.1 --tol 0.05 -o plane"
    data = run_json(capsys, line)
    (found,) = (each for each in data["lines"] if each["phases"] == ["hexagonal", "gyroid"])
    assert np.mean(found["points"], axis=0)[0] == pytest.approx(0.3684, abs=5e-4)  # as in PSCF's example sweeps
    assert "searches at" in data["notes"][-1] and run_json(capsys, line) | {"seconds": 0} == data | {"seconds": 0}
    assert run_json(capsys, "solve plane:1")["phase"] == data["finds"][0]["phase"]


def test_a_section_looks_again_for_a_phase_that_it_has_only_elsewhere():
    state, wanted = symrpa.solve(DIBLOCK, "disordered"), plan.SectionPlan(checked_plane(DIBLOCK, VARY, 0.1))
    lower = made_up(0.5, [1, 2, 3], [0.2, 0.6])._replace(best={1: [0.1]}, near={1: [(0, 0.3)]})
    seeds = [Seed(1, u, state) for u in (0.1, 0.6)]
    upper = made_up(0.55, [1, 2, 1, 3], [0.2, 0.55, 0.65])._replace(best={1: [0.1, 0.6]}, seeds=seeds)
    assert not list(wanted._second_looks(JoinedSections([lower._replace(near={1: [(0, 0.7)]}), upper], False)))
    (job,) = wanted._second_looks(JoinedSections([lower, upper], False))
    assert job.t == 0.5 and [seed.u for seed in job.seeds] == [0.6]
    assert not list(wanted._second_looks(JoinedSections([lower, upper], False)))


def test_a_slope_is_right_where_a_block_is_about_to_gain_a_step():
    steps = 20
    f = 8 / (steps * (1 - energies.FEWER_STEPS[0])) - energies.NUDGE * 0.1 / 2
    states = [symrpa.solve(symrpa.diblock(x, 15), "lamellar", steps=steps) for x in (f, f - 1e-3, f + 1e-3)]
    span = Span(states[0].melt, "f", 0.38, 0.48, 1e-3)
    here, left, right = (
        energies.Curve(span, Point(parameters(x.melt)["f"], x), Resolution.of(x)).samples[0] for x in states
    )
    assert here.slope == pytest.approx((right.value - left.value) / 2e-3, rel=2e-3)


@slow
def test_two_phases_that_are_all_but_level_do_not_take_turns():
    """Far finer solutions put hcp below fcc here, by 3e-5 to 5e-6."""
    vary = {"f.A": (0.74, 1), "f.C": (0.05, 0.25)}
    sections = Sections(abc((0.3, 0.4, 0.3), (13, 13, 35)), ["fcc:C", "hcp:C"], vary, 0.04)
    for share in (0.0969, 0.1275):
        with serial_blas:
            section = sections.at(share)
        assert {sections.candidates[n].name for (n,) in section.labels} - {"disordered"} == {"hcp"}


@slow
def test_a_narrow_window_is_not_made_of_the_error_between_two_samples():
    """Far finer solutions put hcp 5e-6 to 7e-6 below fcc, right up to the disordered melt."""
    vary = {"f.A": (0.05, 0.15), "f.B": (0.005, 0.2)}
    found = symrpa.diagram(abc((0.3, 0.4, 0.3), (13, 13, 35)), ["bcc:A", "fcc:A", "hcp:A"], vary, tol=0.1)
    assert {phase for region in found.regions for phase in region.phases} == {"disordered", "hcp", "bcc"}


def test_a_probe_tells_if_the_structure_has_another_name():
    sections = Sections(TRIBLOCK, ["single-gyroid:A", "lamellar"], {"f": (0.24, 0.26), "chiN.A-C": (34, 36)}, 0.02)
    site = probes.Site(0.5, 0.5, (), 0.1)
    number = [each.name for each in sections.candidates].index("single-gyroid")
    record = probes.probed(sections.plane, sections.candidates, site, probes.Claim(((number,),)), [], False).record
    assert record["name"] == "alternating-gyroid" and not record["failure"]


@slow
def test_drops_of_one_liquid_in_another_are_no_phase():
    blend = Melt([Chain([("A", 0.3), ("B", 0.7)], 0.8), Chain([("A", 0.29)], 0.2)], {"A-B": 12.3})
    sections = Sections(blend, ["hexagonal:A"], {"phi.2": (0, 0.5), "f": (0.22, 0.26)}, 0.02)
    state = symrpa.solve(blend, "hexagonal", core="A", tol=0.03)
    assert not has_demixed(state) and has_demixed(dataclasses.replace(state, cell=state.cell.scaled(15)))
    with serial_blas:
        section = sections.at(0.223, sections.at(0.253))
    assert section.labels == [(0,), (0, 0)]


def test_nothing_is_followed_far_beyond_the_range_of_compositions():
    sections = Sections(BLEND, ["lamellar", "hexagonal"], {"phi.2": (0, 0.1), "chiN": (13, 15)}, 0.02)
    section = sections.at(14)
    assert sections.phases(section, 0.05) == [("lamellar", None)] and not section.marks
    assert max(sections.plane.value(0, seed.u) for seed in section.seeds if seed.in_equilibrium) < 0.3


def curve_from(melt, phase, core, start):
    span = Span(melt, "f.A", 0.005, 0.78, 2.5e-3, held={"f.C": parameters(melt)["f.C"]})
    state = symrpa.solve(span.melt_at(start), phase, core=core, tol=0.03)
    return energies.Curve(span, Point(start, state), Resolution.of(state))


def test_a_curve_is_within_its_errors_next_to_the_end_of_its_branch():
    curve = curve_from(abc((0.2205, 0.564, 0.2155), (13, 13, 35)), "bcc", "C", 0.2205)
    curve.extend(-1, 0.1751, 1e-4, lambda: False)
    truth = curve_from(curve.span.melt, "bcc", "C", 0.179).samples[0]
    del curve.samples[1:-1]
    curve._keep(curve.samples[0])
    assert curve.p == pytest.approx([0.1751, 0.2205])
    assert 5e-5 < abs(curve.cubic(truth.p) - truth.value) < curve.errors(np.array([truth.p]))[0]


def test_a_faint_remnant_of_a_pattern_is_no_solution():
    """Cylinders end at f_A = 0.2070 here, and the disordered melt is all but unstable."""
    melt = abc((0.2095, 0.6056, 0.1849), (13, 13, 35))
    state, beyond = symrpa.solve(melt, "hexagonal", core="A", tol=0.03), abc((0.206, 0.6091, 0.1849), (13, 13, 35))
    mean = state.w.mean((1, 2), keepdims=True)
    for share in (0.4, 0.7, 1):
        guess = dataclasses.replace(state, melt=beyond, w=mean + share * (state.w - mean))
        try:
            is_ordered = Equations(guess).solve(1e-4).ordered
        except symrpa.ConvergenceError:
            is_ordered = False
        assert not is_ordered
