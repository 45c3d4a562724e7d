"""One small result of each kind. `python tests/results.py FOLDER` stores them, for a new folder of tests/stored."""

import functools
import json
import sys
from pathlib import Path

from support import ROOT, diblock

import symrpa

JOB = ROOT / "tests/stored/1/job.toml"
SWEEP = symrpa.diblock(0.5, 12), "lamellar", {"chiN": [12, 10]}
DIAGRAM = symrpa.diblock(0.4, 14), ["lamellar"], {"f": (0.27, 0.42), "chiN": (13, 15)}
DIAGRAM_TOL = 0.05
SEARCH = {"tries": 3, "count": 2}
SAMPLE = {
    "species": {
        "masses": [{"monomer": "A", "mass": 8, "dispersity": 1.1}, {"from": "A", "to": "B", "mass": 3}, ["B", 7]]
    },
    "monomers": {"A": {"density": 1.0, "b": 0.6}, "B": {"density": 0.8, "b": 0.7}},
    "chi": {"A-B": {"alpha": 30, "beta": -0.02}},
    "temperature": 380,
}


def layers():
    return diblock("lamellar", 0.5, 12)


def melt():
    return diblock("disordered", 0.5, 10)


@functools.cache
def levels():
    return symrpa.modes(diblock("hexagonal", 0.48, 10.9), "G", 4)


MAKERS = {
    "state": lambda: symrpa.solve(symrpa.read_job(JOB).melt, "lamellar", tol=0.1),
    "modes": levels,
    "mode": lambda: levels().modes[0],
    "anatomy": lambda: symrpa.describe(levels().modes[0]),
    "bands": lambda: symrpa.bands(layers(), points=8, count=3),
    "stability": lambda: symrpa.stability(layers()),
    "limit": lambda: symrpa.spinodal(melt(), "chiN", 10, 11),
    "curve": lambda: symrpa.spinodal_curve(melt(), "chiN", 10, 20, "f", [0.5, 0.4]),
    "elasticity": lambda: symrpa.elastic(layers()),
    "scattering": lambda: symrpa.detector(layers(), pixels=8),
    "sweep": lambda: symrpa.sweep(*SWEEP),
    "identity": lambda: symrpa.identify(layers()),
    "descent": lambda: symrpa.descend(diblock("hexagonal", 0.485, 10.9, tol=0.003)),
    "barrier": lambda: symrpa.barrier(diblock("hexagonal", 0.43, 12, tol=0.01), irrep="E2", toward="lamellar"),
    "diagram": lambda: symrpa.diagram(*DIAGRAM, tol=DIAGRAM_TOL, limits=True),
    "discovery": lambda: symrpa.discover(symrpa.diblock(0.45, 12), **SEARCH),
    "sample": lambda: symrpa.solve(symrpa.sample(**SAMPLE), "lamellar", tol=0.1),
}
DEAR = ("descent", "barrier", "diagram", "discovery")


@functools.cache
def result(kind):
    return MAKERS[kind]()


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    for kind in MAKERS:
        result(kind).save(folder / f"{kind}.h5")
        (folder / f"{kind}.json").write_text(json.dumps(result(kind).to_dict()) + "\n", encoding="utf-8")
    symrpa.sweep(*SWEEP, output=folder / "folder")
    symrpa.diagram(*DIAGRAM, tol=DIAGRAM_TOL, output=folder / "diagram")
    symrpa.discover(symrpa.diblock(0.45, 12), **SEARCH, output=folder / "search")
