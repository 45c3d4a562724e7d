"""The RESPONSE section of Fortran PSCF. The eigenvalues are what that program (b84e0c9) wrote for the same jobs."""

import re
from pathlib import Path

import numpy as np
import pytest
from support import abc, diblock, run, run_json

import symrpa

STATES = {
    "layers": lambda: diblock("lamellar", 0.45, 12, grid=16, steps=100),
    "real units": lambda: symrpa.solve(
        symrpa.diblock(0.45, 12, {"A": 60, "B": 70}).replace(N=100), "lamellar", grid=16, steps=100
    ),
    "cylinders": lambda: diblock("hexagonal", 0.42, 11.5, grid=12, steps=100),
    "spheres": lambda: diblock("bcc", 0.43, 11, grid=6, steps=100),
    "three monomers": lambda: symrpa.solve(abc((0.3, 0.4, 0.3), (30, 30, 30)), "lamellar", tol=0.1),
}


def write_job(state, group="P 1", start="0", step="0.25", steps=2):
    symrpa.export(STATES[state](), "pscf", ".")
    entries = {"k_group": f"'{group}'", "kdim": len(start.split()), "kvec0": start, "nkstep": steps}
    entries |= {"dkvec": step} if steps else {}
    entries |= {"n_eigval_out": 3, "n_eigvec_out": 0, "n_basis_out": 10}
    section = "".join(f"{label}\n{value}\n" for label, value in entries.items())
    Path("param").write_text(Path("param").read_text().replace("FINISH", f"RESPONSE\n{section}\nFINISH"))


@pytest.mark.parametrize(
    ("job", "functions", "expected"),
    [
        (("layers", "P 1", "0", "0.25", 1), 16, [0.90279, 4.43239, 8.47376]),
        (("layers", "P 1", "0.5 0", "0 0.4", 2), 16, [0.69844, 1.27042, 8.05648]),
        (("layers", "-1", "0 0.3", "0 0.4", 2), 9, [1.31176, 7.7953, 18.88866]),
        (("real units", "P 1", "0.1 0.2", "0.1 0.4", 2), 16, [0.0122, 0.01631, 0.08121]),
        (("cylinders", "p 1", "0.1 0 0.5", "0 0 0.5", 1), 144, [0.18088, 0.19581, 0.76591]),
        (("cylinders", "p 6 m m", "0 0 0.5", "0 0 0.5", 1), 19, [1.88346, 7.32915, 9.91251]),
        (("cylinders", "p 2", "0 0", "", 0), 74, [0.50619, 0.50619, 1.4995]),
        (("spheres", "I 4 m m", "0 0 0.2", "0 0 0.3", 1), 30, [0.19756, 0.52595, 0.83433]),
        (("spheres", "P 4 m m", "0 0 0.2", "0 0 0.3", 1), 60, [0.19756, 0.19756, 0.52595]),  # without the centring
    ],
)
def test_the_last_eval_file_is_the_programs_own(capsys, job, functions, expected):
    write_job(*job)
    status, _, err = run(capsys, "bands param --path job --eval --steps 100 --tol 1e-5")
    assert status == 0, err
    k, basis, blank, *rows = Path(f"out.{job[-1]}.eval").read_text().splitlines()
    start, step = (np.array(text.split() or [0], float) for text in job[2:4])
    assert np.array(k.split()[2:], float)[: len(start)] == pytest.approx(start + job[-1] * step)
    assert (basis.split(), blank) == (["N_basis", "=", str(functions)], "")
    assert all(re.fullmatch(rf" {{5}}0\.\d{{9}}E[-+]\d\d {{6}}{n}", row) for n, row in enumerate(rows, 1))
    assert np.loadtxt(rows)[:, 0] == pytest.approx(expected, rel=2e-4, abs=1e-5)


def test_the_section_is_mentioned_and_its_line_is_in_our_units(capsys):
    write_job("layers")
    assert "has a RESPONSE section: --path job" in run(capsys, "bands param --points 6 --json")[2]
    found = run_json(capsys, "bands param --path job")
    assert [k[0] for k in found["k"]] == [0, 0.25, 0.5] and not list(Path().glob("*.eval"))
    assert found["eigenvalues"][2] == pytest.approx(np.array([3.7043, 5.03093, 7.80623]) / 2, rel=1e-3)


def test_the_programs_own_files_are_not_replaced(capsys):
    write_job("layers")
    Path("out.1.eval").write_text("precious")
    status, _, err = run(capsys, "bands param --path job --eval")
    assert status == 2 and "out.1.eval exists" in err and not Path("out.0.eval").exists()
    assert run(capsys, "bands param --path job --eval ours_")[0] == 0
    assert Path("out.1.eval").read_text() == "precious" and len(list(Path().glob("ours_?.eval"))) == 3


@pytest.mark.parametrize(
    ("job", "line", "message"),
    [
        (("layers", "-1"), "--path job", r"param, line \d+: k_group '-1' changes k = \(0.25\)"),
        (("cylinders", "p 4", "0 0", "0 0"), "--path job", r"param, line \d+: .* is no subgroup of p6mm"),
        (("layers", "P 1", "0 0 0", "0 0 0"), "--path job", r"param, line \d+: kdim"),
        (("layers",), "--eval", "add --path job"),
        (("layers",), "--path job --points 9", "drop --points"),
        (("layers", "P 1", "0.5", "", 0), "--path job --output line.png", "one wavevector"),
        (("three monomers",), "--path job --eval", "two monomer types only"),
    ],
)
def test_a_section_that_cannot_run_stops_nothing_else(capsys, job, line, message):
    write_job(*job)
    status, _, err = run(capsys, f"bands param {line}")
    assert status == 2 and re.search(message, err)
    assert run(capsys, "solve param")[0] == 0


def test_a_source_without_the_section(capsys):
    status, _, err = run(capsys, "bands lamellar --f 0.5 --chiN 12 --path job")
    assert status == 2 and "needs a Fortran PSCF job with a RESPONSE section" in err
