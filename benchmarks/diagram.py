"""The diblock's phase diagram against published points, and a blend of two diblocks against a published coexistence.

python benchmarks/diagram.py [--only equilibrium limits homopolymer blend spheres triangle] [--folder FOLDER]

The last two name no candidates, and run only if asked for. The work and the figures of docs/diagram.md are
stored in the folder. A run that goes on from stored sections is timed for the rest only.
"""

import argparse
import resource
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from harness import Row, Rows
from matplotlib.path import Path as Polygon

import symrpa

PHASES = ["lamellar", "gyroid", "fddd", "hexagonal", "bcc", "fcc"]
#: χN, the two phases and f: Matsen 2009 at χN = 40, and PSCF's example sweeps at 15.
PUBLISHED = [
    (40, "hexagonal", "gyroid", 0.31528),
    (40, "gyroid", "lamellar", 0.33742),
    (15, "bcc", "hexagonal", 0.2998),
    (15, "hexagonal", "gyroid", 0.3684),
    (15, "gyroid", "lamellar", 0.4026),
]
DOTS = 110  # per inch


def timed(call: Callable[[], Any]) -> tuple[Any, str]:
    """A result, and its time on the clock and on all cores together."""

    def processor_seconds() -> float:
        return sum(sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))

    began, result = processor_seconds(), call()
    return result, f"{result.seconds:.0f} s; {processor_seconds() - began:.0f} s of CPU"


def equilibrium(folder: Path) -> Rows:
    melt, vary = symrpa.diblock(0.4, 15), {"f": (0.1, 0.5), "chiN": (10, 40)}
    found, time = timed(lambda: symrpa.diagram(melt, PHASES, vary, tol=2e-3, output=folder / "equilibrium"))
    yield Row("The diblock's diagram to χN = 40, tol 2e-3", time)
    found.plot().savefig(folder / "diagram.png", dpi=DOTS)
    for chiN, left, right, f in PUBLISHED:
        (line,) = (each for each in found.lines if each.phases == (left, right))
        ours = np.interp(chiN, line.points[:, 1], line.points[:, 0])
        yield Row(f"{left} / {right} at χN = {chiN}", f"f = {ours:.5f}; published {f}")
    for point in found.triple_points:
        where = f"f = {point.at[0]:.4f}, χN = {point.at[1]:.2f} ± {point.errors[1]:.2f}"
        yield Row(f"Triple point of {', '.join(point.phases)}", where)


def limits(folder: Path) -> Rows:
    melt, vary = symrpa.diblock(0.4, 15), {"f": (0.1, 0.5), "chiN": (10, 20)}
    found, time = timed(lambda: symrpa.diagram(melt, PHASES, vary, limits=True, output=folder / "limits"))
    yield Row("The diagram to χN = 20 with its limits, tol 5e-3", time)
    found.plot().savefig(folder / "diagram-limits.png", dpi=DOTS)


def homopolymer(folder: Path) -> Rows:
    melt = symrpa.read_job(Path(__file__).parents[1] / "examples/homopolymer.toml").melt
    phases, vary = ["lamellar", "gyroid", "hexagonal", "bcc"], {"phi.2": (0, 0.6), "chiN": (10.5, 14)}
    found, time = timed(lambda: symrpa.diagram(melt, phases, vary, tol=0.01, output=folder / "homopolymer"))
    yield Row("The diagram of a diblock with homopolymer, tol 0.01", time)
    found.plot().savefig(folder / "diagram-blend.png", dpi=DOTS)


def blend(_: Path) -> Rows:
    """Read off a figure of Huang, Zhang and Liu 2025, doi:10.1007/s10118-025-3369-8.

    The cylinders are one of C and two of A in a hexagonal cell.
    """
    AB = symrpa.Chain([("A", 0.357), ("B", 0.643)], phi=0.5)
    BC = symrpa.Chain([("B", 0.643), ("C", 0.357)], phi=0.5)
    melt = symrpa.Melt([AB, BC], {"A-B": 20, "B-C": 20, "A-C": 35})
    network, cylinders = (symrpa.solve(melt, phase, core="C", tol=0.1) for phase in ("alternating-gyroid", "hexagonal"))
    found, time = timed(lambda: symrpa.crossing(network, cylinders, "phi.1", 0.5, 0.6, tol=0.01))
    pairs = zip(found.coexistence, found.coexistence_errors, strict=True)
    text = " and ".join(f"{value:.4f} ± {error:.0e}" for value, error in pairs)
    yield Row("AB/BC: alternating gyroid with alternating cylinders", f"φ = {text} ({time}); published 0.507 and 0.671")


def _drawn_at(found: Any, point: Any) -> str:
    inside = (" + ".join(found.names(x)) for x in found.regions if Polygon(x.outline).contains_point(point))
    return next(inside, "unknown")


def _without_candidates(title: str, melt: symrpa.Melt, vary: dict[str, Any], folder: Path) -> tuple[Any, Row]:
    found, time = timed(lambda: symrpa.diagram(melt, [], vary, discover=True, tol=0.01, output=folder))
    found.plot().savefig(folder.with_name(f"diagram-{folder.name}.png"), dpi=DOTS)
    regions = ", ".join(dict.fromkeys(found.names(region)[0] for region in found.regions))
    return found, Row(f"{title}, tol 0.01", f"{time}; {regions}; {len(found.unknown)} unknown areas")


def spheres(folder: Path) -> Rows:
    melt, vary = symrpa.diblock(0.25, 25, {"A": 2}), {"f": (0.15, 0.4), "chiN": (10, 30)}
    found, row = _without_candidates("The diblock with b_A = 2", melt, vary, folder / "spheres")
    yield row
    yield Row("Its phase at f = 0.25, χN = 25", _drawn_at(found, (0.25, 25)))


def triangle(folder: Path) -> Rows:
    """The triblock of Tyler, Qin, Bates and Morse, Macromolecules 40, 4654."""
    melt = symrpa.Melt(symrpa.Chain([("A", 0.3), ("B", 0.4), ("C", 0.3)]), {"A-B": 13, "B-C": 13, "A-C": 35})
    found, row = _without_candidates("The ABC triangle", melt, {"f.A": (0, 1), "f.C": (0, 1)}, folder / "triangle")
    yield row
    points = np.random.default_rng(0).dirichlet((1, 1, 1), 2000)[:, :2]
    mirrored = str.maketrans("AC", "CA")
    alike = [_drawn_at(found, point).translate(mirrored) == _drawn_at(found, point[::-1]) for point in points]
    yield Row("The share of it that is its own mirror image", f"{np.mean(alike):.1%}")


def main() -> None:
    sections = {part.__name__: part for part in (equilibrium, limits, homopolymer, blend, spheres, triangle)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=sections, default=list(sections)[:-2])
    parser.add_argument("--folder", type=Path, help="default: a temporary one")
    parser.add_argument("--threads", type=int)
    options = parser.parse_args()
    print("| What | Measured |\n|---|---|")
    with tempfile.TemporaryDirectory() as temporary, symrpa.threads(options.threads):
        for name in options.only:
            for row in sections[name](options.folder or Path(temporary)):
                print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
