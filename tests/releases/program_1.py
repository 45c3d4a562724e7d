"""A user's program, written against release 1: it uses each of that release's public names and flags.

It prints the JSON keys that it gets from every command. keys_1.json is what release 1 printed. Change neither file.
"""

import contextlib
import io
import json
import shlex
from pathlib import Path

import distributed
import numpy as np

import spacegroups
import symrpa
from symrpa.cli import main

LAYERS = "lamellar --f 0.5 --chiN 12"
CYLINDERS = "hexagonal --f 0.45 --chiN 11 --tol 0.01"
JOB = 'group = "p-1"\ncell = [1.4]\nfield = "none.rf"\nchiN = 13\n[[species]]\nblocks = [["A", 0.5], ["B", 0.5]]\n'
COMMANDS = [
    "phases",
    f"solve {LAYERS} --core A --grid 24 --steps 30 --tol 0.01 --threads 1 --output state.h5 -o state.json",
    "export state.h5 --to rgrid --output phi.rf",
    "solve melt.toml --f 1/2 --χN 12 --field phi.rf",
    f"modes {CYLINDERS} --k G --count 4 --method dense --describe 2",
    f"modes {CYLINDERS} --irrep E2 --count 2",
    f"modes {CYLINDERS} --subgroup c2mm --count 2",
    f"modes {LAYERS} --k 0.25 --no-symmetry",
    f"bands {LAYERS} --path G-X --points 5 --count 2 --method dense --no-symmetry --scheduler SCHEDULER",
    f"stability {LAYERS}",
    f"spinodal {CYLINDERS} --vary f --from 0.45 --to 0.49 --k G",
    "spinodal lamellar --f 0.5 --tol 0.01 --vary chiN --from 11 --to 10 --fold-only",
    "spinodal disordered --vary chiN --from 10 --to 20 --along f 0.5 0.4 2",
    f"spinodal {CYLINDERS} --vary f --from 0.45 --to 0.47 --against lamellar",
    f"elastic {LAYERS} --temperature 400 --volume 100",
    f"scatter {LAYERS} --q 0.1 0 0.3 --contrast A=1 B=0 --b 0.6 --N 400 --assume-stable",
    f"scatter {LAYERS} --beam 0 0 1 --q-max 3 --tol 0.01 --assume-stable",
    "sweep lamellar --f 0.45 --tol 0.01 --vary chiN 12 13 2 --task solve --also hexagonal --scheduler SCHEDULER",
    f"export {CYLINDERS} --to pscfpp --mode 2 --k G --amplitude 0.2 --superposition 1 --output job",
]


def paths(value, prefix=""):
    """The dotted keys within some JSON. All entries of a list share theirs."""
    if isinstance(value, list):
        return {path for entry in value for path in paths(entry, prefix)}
    if isinstance(value, dict):
        return {path for key, entry in value.items() for path in (prefix + key, *paths(entry, f"{prefix}{key}."))}
    return set()


def printed(line):
    text = io.StringIO()
    with contextlib.redirect_stdout(text), contextlib.suppress(SystemExit):
        assert main(shlex.split(line)) == 0, line
    return text.getvalue()


def command_line():
    assert "--chiN" in printed("solve --help") and printed("solve -h") and "symrpa" in printed("--version")
    Path("melt.toml").write_text(JOB, encoding="utf-8")
    here = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, scheduler_kwargs=quiet, **here) as cluster:
        lines = {line: line.replace("SCHEDULER", cluster.scheduler_address) for line in COMMANDS}
        return {line: sorted(paths(json.loads(printed(f"{lines[line]} --json")))) for line in COMMANDS}


def refused(kind, function, *arguments):
    try:
        function(*arguments)
    except kind:
        return True
    return False


def chemistry():
    chain, solvent = symrpa.Chain([("A", 0.5), ("B", 0.5)], phi=0.9), symrpa.Solvent("B", 0.1, phi=0.1)
    own = symrpa.Phase("p-1", symrpa.Cell((1.0,)), waves=[[1, 1.0]], name="layers")
    state = symrpa.solve(symrpa.Melt([chain, solvent], {"A-B": 15}), own, tol=0.01)
    assert isinstance(state, symrpa.State) and state.phase == "layers" and "gyroid" in symrpa.phases()
    assert refused(symrpa.InputError, symrpa.diblock, 2, 12)
    for kind in (symrpa.ConvergenceError, symrpa.OrderLostError):
        assert refused(kind, symrpa.solve, symrpa.diblock(0.5, 9), "lamellar")


def response():
    layers = symrpa.solve(symrpa.diblock(0.5, 12), "lamellar")
    (mode,) = symrpa.modes(layers, "X", 1).modes
    assert isinstance(mode, symrpa.Mode) and symrpa.describe(mode).stars
    assert symrpa.displace(mode).cell.lengths[0] == 2 * layers.cell.lengths[0]
    assert abs(symrpa.bands(layers, "G-X", 4, 2).eigenvalues[-1, 0] - mode.value) < 2e-3
    assert symrpa.stability(layers).verdict == "stable" and symrpa.elastic(layers).compression > 0
    assert symrpa.respond(layers, "X", mode.fields).shape == mode.fields.shape
    assert symrpa.response_matrices(layers, "X").full.ndim == 4
    assert symrpa.scatter(layers, [1, 0, 1], assume_stable=True).intensity[0] > 0
    melt = symrpa.solve(symrpa.diblock(0.5, 10), "disordered")
    assert symrpa.detector(melt, pixels=8).kind == "detector" and symrpa.powder(melt, points=5).kind == "powder"
    assert abs(symrpa.spinodal(melt, "chiN", 10, 11).value - 10.495) < 1e-3
    assert len(symrpa.spinodal_curve(melt, "chiN", 10, 20, "f", [0.5, 0.4]).values) == 2


def landscape_and_files():
    melt = symrpa.diblock(0.45, 11)
    cylinders, layers = (symrpa.solve(melt, phase, tol=0.01) for phase in ("hexagonal", "lamellar"))
    assert 0.45 < symrpa.crossing(cylinders, layers, "f", 0.45, 0.47).value < 0.47
    symrpa.sweep(melt, "lamellar", {"chiN": [12, 13]}, output="folder", tol=0.01)
    assert symrpa.load("folder").array("free_energy").shape == (1, 2)
    symrpa.export(layers, "pscfpp", "layers")
    assert abs(symrpa.read_job("layers/param").solve().free_energy - layers.free_energy) < 1e-4


def crystallography():
    group, lattice, grid = spacegroups.space_group("Im-3m"), np.eye(3), (8, 8, 8)
    assert isinstance(group, spacegroups.SpaceGroup) and refused(spacegroups.GroupError, spacegroups.space_group, "Q")
    k = spacegroups.special_points(group, lattice)["P"]
    assert spacegroups.name_k(group, lattice, spacegroups.reduce_k(group, lattice, -k).k) == "P"
    assert "P" in spacegroups.standard_path(group, lattice)
    assert abs(spacegroups.irreducible_mesh(group, lattice, 2.0).weights.sum() - 1) < 1e-12
    little, basis = spacegroups.little_group(group, k), spacegroups.adapted_basis(group, k, grid)
    assert isinstance(little, spacegroups.LittleGroup) and isinstance(little.irreps[0], spacegroups.Irrep)
    assert isinstance(basis, spacegroups.Basis) and isinstance(basis.blocks[0], spacegroups.Block)
    assert spacegroups.invariant_basis(group, spacegroups.subgroup(group, "R-3m"), [0, 0, 0], grid).size < basis.size
    assert spacegroups.isotropy(group, "T2g")[0].symbol == "R-3m"
    x, y, z = np.cos(np.indices(grid) * 2 * np.pi / 8)
    assert spacegroups.field_group(x * y + y * z + z * x, lattice).symbol == "Im-3m"


if __name__ == "__main__":
    with symrpa.threads(1):
        chemistry()
        response()
        landscape_and_files()
        crystallography()
        print(json.dumps(command_line(), ensure_ascii=False))
