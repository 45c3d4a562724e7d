"""Phase diagrams: against published points, `crossing` and `spinodal`; interrupted, and on a cluster."""

import csv
import pathlib
import signal
import time

import numpy as np
import pytest
from support import run, run_json, started

import symrpa
from symrpa import Chain, Melt
from symrpa.boundaries.ordering import critical_point, cubic_vertex
from symrpa.maps.assembly import Assembly
from symrpa.maps.candidates import Candidate, checked_candidates
from symrpa.maps.comparison import equilibrium_section
from symrpa.maps.joined import JoinedSections
from symrpa.maps.patches import patches_of
from symrpa.maps.plane import checked_plane
from symrpa.maps.section import Mark, Section

MELT, PHASES = symrpa.diblock(0.4, 14), ["lamellar", "hexagonal"]
VARY, TOL = {"f": (0.37, 0.45), "chiN": (12.5, 15)}, 0.01


def blend(phi=0.25, chiN=14):
    return Melt([Chain([("A", 0.5), ("B", 0.5)], phi=1 - phi), Chain([("A", 0.5)], phi=phi)], {"A-B": chiN})


def timeless(diagram):
    return diagram.to_dict() | {"seconds": 0}


def distance(diagram, line, point):
    """From a point to a line, as a share of each axis."""
    scale = np.ptp(diagram.ranges, axis=1)
    starts, pieces = (line.points[:-1] - point) / scale, np.diff(line.points, axis=0) / scale
    shares = np.clip(-(starts * pieces).sum(1) / (pieces**2).sum(1), 0, 1)
    return np.hypot(*(starts + shares[:, None] * pieces).T).min()


def section_at(melt, names, vary, tol, value):
    """The names in each stretch, and the marks as values with errors."""
    plane = checked_plane(melt, vary, tol)
    candidates = checked_candidates(plane, dict(zip(names, names, strict=True)), {})
    section = equilibrium_section(plane, candidates, plane.share(1, value), ())
    stretches = [" + ".join(candidates[n].name for n in label) for label in section.labels]
    marks = [(plane.value(0, mark.u), mark.error * np.ptp(plane.ranges[0])) for mark in section.marks]
    return stretches, *np.transpose(marks)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("diagram")
    with symrpa.threads(1):
        return symrpa.diagram(MELT, PHASES, VARY, tol=TOL, output=folder), folder


def test_a_line_agrees_with_crossing_between_its_points(stored):
    found, _ = stored
    (line,) = found.lines
    assert (line.kind, line.phases, line.cores) == ("transition", ("hexagonal", "lamellar"), ("A", None))
    assert line.errors.max() <= TOL and not found.unfinished
    (note,) = found.notes
    assert note.startswith("Only these phases were compared: disordered, lamellar")
    for n in (0, len(line.points) - 2):
        melt = symrpa.diblock(0.4, line.points[n : n + 2, 1].mean())
        states = [symrpa.solve(melt, phase, tol=0.01) for phase in PHASES]
        crossing = symrpa.crossing(*states, "f", 0.43, 0.38, tol=1e-3)
        assert distance(found, line, (crossing.value, melt.chi[0, 1])) < line.errors[n : n + 2].max()


def test_the_boundaries_at_chiN_15():
    """Interpolated from PSCF's example sweeps."""
    names = ["lamellar", "gyroid", "hexagonal", "bcc"]
    stretches, places, errors = section_at(MELT, names, {"f": (0.29, 0.42), "chiN": (14, 16)}, 8e-3, 15)
    assert stretches == ["bcc", "hexagonal", "gyroid", "lamellar"]
    assert places == pytest.approx([0.2998, 0.3684, 0.4026], abs=2e-4) and errors.max() < 3e-4


@pytest.mark.slow
def test_crossing_gives_the_coexisting_compositions():
    """Against a common tangent to release 1's F(φ), and against the equality of μ and pressure."""
    states = [symrpa.solve(blend(), phase, tol=0.01) for phase in PHASES]
    found = symrpa.crossing(*states, "phi.2", 0.2, 0.32, tol=1e-3)
    assert (abs(np.subtract(found.coexistence, [0.24274, 0.29310])) < np.add(found.coexistence_errors, 5e-6)).all()
    assert max(found.coexistence_errors) < 3e-4 and found.to_dict()["coexistence"] == list(found.coexistence)
    one, other = (symrpa.solve(blend(phi), x, tol=1e-3) for phi, x in zip(found.coexistence, states, strict=True))
    assert one.mu[0] - 2 * one.mu[1] == pytest.approx(other.mu[0] - 2 * other.mu[1], abs=2e-4)
    found.save("limit.h5")
    assert symrpa.load("limit.h5").coexistence == found.coexistence and "coexistence" in repr(found)


@pytest.mark.slow
def test_a_phase_between_two_tangents_is_not_refined_without_end():
    vary = {"phi.2": (0, 0.6), "chiN": (10.5, 14)}
    stretches, _, errors = section_at(blend(), ["lamellar", "gyroid", "hexagonal"], vary, 0.01, 13.125)
    assert stretches[1:4] == ["lamellar + gyroid", "gyroid", "gyroid + hexagonal"] and errors.max() < 0.6 * 0.01 / 4


def test_two_homopolymers_have_the_binodal_of_flory_and_huggins():
    melt = Melt([Chain([("A", 1)], phi=0.5), Chain([("B", 1)], phi=0.5)], {"A-B": 3})
    found = symrpa.diagram(melt, "disordered", {"chiN": (1.5, 4), "phi.2": (0, 1)}, tol=0.01)
    phi = np.linspace(0.03, 0.97, 20)
    for point in zip(np.log(phi / (1 - phi)) / (2 * phi - 1), phi, strict=True):
        assert min(distance(found, line, point) for line in found.lines) < 0.01
    (critical,) = found.critical_points
    assert (abs(np.subtract(critical.at, (2, 0.5))) <= critical.errors).all()
    assert [line.kind for line in found.lines] == ["binodal"] * 2 and found.axes == ("chiN", "phi.2")
    assert ("disordered", "disordered") in [region.phases for region in found.regions]


def test_the_critical_point_and_the_cores():
    assert critical_point(symrpa.diblock, 0.47, 10.7) == pytest.approx((0.5, 10.4949), abs=1e-4)  # Leibler
    assert cubic_vertex(symrpa.diblock(0.4, 12)) == pytest.approx(-cubic_vertex(symrpa.diblock(0.6, 12)), rel=1e-6)
    for ends, cores in (((0.3, 0.5), ["A", "B"]), ((0.5, 0.7), ["B", "A"])):
        plane = checked_plane(MELT, {"f": ends, "chiN": (10, 14)}, None)
        candidates = checked_candidates(plane, dict(zip(PHASES, PHASES, strict=True)), {})
        assert [each.core for each in candidates] == [None, None, *cores]


def traced(stretches_at, tol, melt=MELT, along="f"):
    """The joining alone, on sections that are known in closed form. The axes' shares are the coordinates."""
    plane = checked_plane(melt, {along: (0.01, 0.99), "chiN": (10, 20)}, tol)._replace(ranges=((0, 1), (0, 1)))

    def section(t):
        labels, places = stretches_at(t)
        marks = [x if isinstance(x, Mark) else Mark(x, 0.0) for x in places]
        return Section(t, labels, marks, {}, {}, [], [])

    sections = [section(t) for t in np.linspace(0, 1, 5)]
    while wanted := JoinedSections(sections, along != "f").wanted_heights(tol, 1):
        sections += [section(t) for t, _, _ in wanted]
    parts = Assembly(
        plane, [Candidate(name, None, None, {}) for name in "DABC"], JoinedSections(sections, along != "f")
    )
    parts.find_the_junctions([])
    parts.draw_lines(parts.critical_points)
    return parts


def area(outline):
    x, y = outline.T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


def test_a_triple_point_and_a_curved_line():
    def stretches_at(t):
        u, width = 0.3 + 0.4 * t**3, 0.05 * (t - 0.37)
        return ([(1,), (3,), (2,)], [u - width, u + width]) if width > 0 else ([(1,), (2,)], [u])

    parts = traced(stretches_at, 1e-3)
    (point,) = parts.triple_points
    assert point.phases == ("A", "C", "B") and max(point.errors) < 1e-3
    assert (abs(np.subtract(point.at, (0.3 + 0.4 * 0.37**3, 0.37))) <= point.errors).all()
    (line,) = (each for each in parts.lines if each.phases == ("C", "B"))
    heights = np.linspace(0.38, 1, 200)
    assert max(distance(parts.plane, line, (stretches_at(t)[1][1], t)) for t in heights) < line.errors.max() <= 1e-3
    areas = {region.phases: area(region.outline) for region in parts.regions(patches_of(parts.plane, parts.joined))}
    assert sum(areas.values()) == pytest.approx(1) and areas["C",] == pytest.approx(0.05 * 0.63**2, rel=0.01)


def test_a_three_phase_line():
    def stretches_at(t):
        if t < 0.6:
            return [(1,), (1, 2), (2,)], [0.2 + 0.1 * t, 0.8]
        return [(1,), (1, 3), (3,), (3, 2), (2,)], [0.2 + 0.1 * t, 0.5 - (t - 0.6) / 9, 0.5 + (t - 0.6) / 9, 0.8]

    parts = traced(stretches_at, 1e-3, blend(), "phi.2")
    (point,) = parts.triple_points
    assert point.phases == ("A", "C", "B") and point.at == pytest.approx((0.5, 0.6), abs=1e-3)
    assert point.compositions == pytest.approx((0.26, 0.5, 0.8), abs=1e-3)
    assert sorted("".join(line.phases) for line in parts.lines) == ["AB", "AC", "BA", "BC", "CA", "CB"]
    assert sum(
        area(region.outline) for region in parts.regions(patches_of(parts.plane, parts.joined))
    ) == pytest.approx(1)


def test_a_level_line_and_a_line_that_is_lost():
    (level,) = traced(lambda t: ([(1,) if t < 0.3 else (2,)], []), 1e-3).lines
    assert level.points == pytest.approx(np.array([[0, 0.3], [1, 0.3]]), abs=1e-3)
    parts = traced(lambda t: ([(1,), (2,)], [Mark(0.4, 0.0, "it stalls" if t > 0.7 else "")]), 1e-3)
    (line,), (gap,) = parts.lines, parts.unfinished
    assert line.points[-1, 1] == pytest.approx(0.7, abs=1e-3) and gap.reason == "it stalls" and not parts.triple_points


def test_files_and_the_command(stored, capsys):
    found, folder = stored
    moments = {path: path.stat().st_mtime_ns for path in folder.glob("sections/*")}
    line = f"diagram lamellar --also hex --vary chiN 12.5 15 --vary f 0.37 0.45 --tol {TOL} --threads 1"
    data = run_json(capsys, line, "--output", folder)
    assert list(data["axes"]) == ["chiN", "f"] and data["triple_points"] == []
    assert np.array(data["lines"][0]["points"])[:, ::-1].tolist() == found.lines[0].points.tolist()
    assert moments == {path: path.stat().st_mtime_ns for path in folder.glob("sections/*")}
    with (folder / "results.csv").open(encoding="utf-8") as file:
        assert [float(row["f"]) for row in csv.DictReader(file)] == found.lines[0].points[:, 0].tolist()
    assert symrpa.load(folder).to_dict() == data and (folder / "results.png").exists()
    assert {text.get_text() for text in found.plot().axes[0].texts} == set(PHASES)
    status, _, err = run(capsys, line.replace("0.45", "0.46"), "--output", folder)
    assert status == 2 and "holds a diagram with other" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("lamellar --vary f 0.3 0.5 --chiN 12", "--vary twice"),
        ("lamellar --vary f 0.3 0.3 --vary chiN 10 12", "is empty"),
        ("lamellar --vary f 0.3 1.2 --vary chiN 10 12", "between 0 and 1"),
        ("lamellar --vary chiN.A-B 10 12 --vary chiN 10 12 --f 0.4", "one and the same"),
        ("lamellar --vary f 0.3 0.5 --vary chiN 10 12 --tol 0.5", "share of each axis"),
        ("lamellar --vary f 0.3 0.5 --vary chiN 10 12 --also gyriod", "Did you mean 'gyroid'"),
        ("disordered --vary f 0.3 0.5 --vary chiN 10 12", "needs an ordered phase"),
    ],
)
def test_bad_requests(options, message, capsys):
    status, _, err = run(capsys, f"diagram {options}")
    assert status == 2 and message in err


@pytest.mark.slow
def test_a_mixture_of_three_species_says_what_is_not_constructed():
    melt = Melt([*blend().species, Chain([("B", 0.5)], phi=0.0)], {"A-B": 14})
    found = symrpa.diagram(melt, "lamellar", {"phi.3": (0, 0.05), "chiN": (14, 15)}, tol=0.05)
    assert "coexistence are not constructed" in found.notes[0] and found.notes[0] in repr(found)


@pytest.mark.slow
def test_binodals_and_the_dilute_phase():
    stretches, places, errors = section_at(blend(), PHASES, {"phi.2": (0, 1), "chiN": (13, 15)}, 5e-3, 14)
    assert stretches == ["lamellar", "lamellar + hexagonal", "hexagonal", "hexagonal + disordered", "disordered"]
    assert (abs(places[:2] - [0.24274, 0.29310]) < errors[:2]).all() and errors[:2].max() < 5e-3 / 4


@pytest.mark.slow
def test_narrow_windows_are_not_lost():
    """Close-packed spheres appear above χN = 17.67 (Matsen and Bates 1996), and Fddd lies between C and L."""
    vary = {"f": (0.15, 0.3), "chiN": (17, 20)}
    assert section_at(MELT, ["bcc", "hcp"], vary, 0.01, 17.3)[0] == ["disordered", "bcc"]
    assert section_at(MELT, ["bcc", "hcp"], vary, 0.01, 18)[0] == ["disordered", "hcp", "bcc"]
    assert section_at(MELT, ["bcc", "fcc"], vary, 0.01, 20)[0] == ["disordered", "fcc", "bcc"]
    stretches, _, _ = section_at(MELT, [*PHASES, "fddd"], {"f": (0.43, 0.48), "chiN": (10, 12)}, 0.02, 11)
    assert stretches == ["hexagonal", "fddd", "lamellar"]


@pytest.mark.slow
def test_limits_agree_with_spinodal_between_their_points():
    found = symrpa.diagram(MELT, "lamellar", {"f": (0.27, 0.42), "chiN": (13, 15)}, tol=0.02, limits=True)
    limits = {line.phases[0]: line for line in found.lines if line.kind == "limit"}
    for phase, start, stop, label in (("lamellar", 0.42, 0.3, "along the layers"), ("disordered", 0.27, 0.4, "order")):
        line = limits[phase]
        chiN = line.points[1:3, 1].mean()
        limit = symrpa.spinodal(symrpa.solve(symrpa.diblock(start, chiN), phase), "f", start, stop)
        assert distance(found, line, (limit.value, chiN)) < line.errors[1:3].max() <= 0.02
        assert len(line.modes) == len(line.points) and all(label in mode["label"] for mode in line.modes)
    found.save("limits.h5")
    assert symrpa.load("limits.h5").to_dict() == found.to_dict() and len(found.plot().axes) == 3


@pytest.mark.slow
def test_killed_and_resumed(stored):
    code = f"import symrpa; symrpa.diagram(symrpa.diblock(0.4, 14), {PHASES}, {VARY}, tol={TOL}, output='out')"
    with started("-c", code) as process:
        while process.poll() is None and len(list(pathlib.Path("out/sections").glob("*.h5"))) < 6:
            time.sleep(0.005)
        process.send_signal(signal.SIGKILL)
    moments = {path: path.stat().st_mtime_ns for path in pathlib.Path("out/sections").glob("*.h5")}
    assert 6 <= len(moments) < len(list(stored[1].glob("sections/*.h5")))
    with pytest.raises(symrpa.InputError, match="not finished"):
        symrpa.load("out")
    assert timeless(symrpa.diagram(MELT, PHASES, VARY, tol=TOL, output="out")) == timeless(stored[0])
    assert all(path.stat().st_mtime_ns == moment for path, moment in moments.items())


@pytest.mark.slow
def test_on_a_dask_cluster(stored):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "scheduler_port": 0}
    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(**options, **quiet) as cluster, cluster.get_client() as client:
        assert timeless(symrpa.diagram(MELT, PHASES, VARY, tol=TOL, executor=client)) == timeless(stored[0])
