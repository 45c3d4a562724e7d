"""A user's program, written against release 2: it uses each public name and flag that release 1 did not have.

It prints the JSON keys that it gets from every command, those of release 1 included. keys_2.json is what release 2
printed. Change neither file.
"""

import json
from pathlib import Path

import numpy as np
import program_1

import spacegroups
import symrpa

SADDLE = "hexagonal --f 0.485 --chiN 10.9 --tol 0.003"
RESPONSE = "RESPONSE\nk_group\n'P 1'\nkdim\n1\nkvec0\n0\nnkstep\n1\ndkvec\n0.25\nn_eigval_out\n2\nn_eigvec_out\n0\n\n"
COMMANDS = [
    f"identify {SADDLE} --export pscfpp identified",
    f"descend {SADDLE} --k G --irrep E2 --mode 1 --direction 2 --max-cells 2 --export pscf descended",
    "barrier hexagonal --f 0.43 --chiN 12 --tol 0.01 --k G --irrep E2 --toward lamellar --max-cells 1",
    "diagram lamellar --also hexagonal --vary f 0.42 0.47 --vary chiN 11 12 --tol 0.1 --scheduler SCHEDULER",
    "diagram lamellar --vary f 0.4 0.5 --vary chiN 12 13 --tol 0.1 --limits --output plane",
    "bands fortran/param --path job --eval values",
]


def landscape():
    saddle = symrpa.solve(symrpa.diblock(0.485, 10.9), "hexagonal", tol=0.003)
    identity = symrpa.identify(saddle, tol=0.01)
    assert identity.known and identity.state.phase == "hexagonal" and "cylinder" in identity.description
    descent = symrpa.descend(saddle, "G", 1, max_cells=1)
    assert (descent.state.phase, descent.verdict, descent.ending) == ("lamellar", "stable", "stable")
    assert any(direction.taken for direction in descent.stages[0].directions)
    assert descent.path.free_energy[0] > descent.path.free_energy[-1]
    cylinders = symrpa.solve(symrpa.diblock(0.43, 12), "hexagonal", tol=0.01)
    (route,) = symrpa.barrier(cylinders, "G", irrep="E2", toward="lamellar").routes
    assert abs(route.barrier - 1.24e-3) < route.error and route.leads_to.phase == "lamellar" and not route.backward


def diagram():
    vary = {"f": (0.42, 0.47), "chiN": (11, 12)}
    found = symrpa.diagram(symrpa.diblock(0.45, 11), ["lamellar", "hexagonal"], vary, tol=0.1)
    (line,) = found.lines
    assert line.kind == "transition" and set(line.phases) == {"lamellar", "hexagonal"} and len(found.regions) == 2


def crystallography():
    h = np.array([[2, 0], [-2, 0], [0, 2], [0, -2]])
    setting = spacegroups.standard_setting(h, np.ones((1, 4)), np.eye(2))
    assert isinstance(setting, spacegroups.Setting) and setting.group.symbol == "p4mm"
    assert abs(round(np.linalg.det(spacegroups.lattice_basis(h)))) == 4
    assert len(spacegroups.symmetric_directions(np.array([np.eye(2), np.diag([1.0, -1.0])])))


def fortran_job():
    symrpa.export(symrpa.solve(symrpa.diblock(0.5, 12), "lamellar"), "pscf", "fortran")
    text = Path("fortran/param").read_text(encoding="utf-8")
    Path("fortran/param").write_text(text.replace("FINISH", RESPONSE + "FINISH"), encoding="utf-8")


if __name__ == "__main__":
    with symrpa.threads(1):
        landscape()
        diagram()
        crystallography()
        fortran_job()
        program_1.COMMANDS += COMMANDS
        print(json.dumps(program_1.command_line(), ensure_ascii=False))
