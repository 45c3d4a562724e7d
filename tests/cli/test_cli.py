"""The command line: its JSON, its files and its exit status."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import run, run_json

LAYERS = "lamellar --f 0.5 --chiN 12"
STATE = {"free_energy", "cell", "group", "grid", "seconds"}


def test_the_main_job(capsys):
    status, out, err = run(capsys, "bands gyroid --f 0.43 --chiN 12")
    assert status == 0 and "Solving gyroid" in err and "0.137" in out and "T2g" in out
    assert Path("gyroid-bands.png").read_bytes().startswith(b"\x89PNG")


def test_a_default_picture_replaces_nothing(capsys):
    Path("lamellar-bands.png").write_text("precious")
    assert run(capsys, f"bands {LAYERS} --points 8")[0] == 0
    assert Path("lamellar-bands.png").read_text() == "precious" and Path("lamellar-bands-2.png").exists()


@pytest.mark.parametrize(
    ("line", "keys"),
    [
        (f"solve {LAYERS} --threads 1", STATE),
        (
            f"modes {LAYERS} --k -1/3 1e-1 --count 3 --method dense --no-symmetry",
            STATE | {"k", "eigenvalues", "error", "modes"},
        ),
        (f"modes {LAYERS} --irrep Ag --describe 1", STATE | {"anatomy"}),
        (f"bands {LAYERS} --path G-X-Z --points 7 --count 2", STATE | {"k", "eigenvalues"}),
        ("bands disordered --f 0.5 --chiN 10 --points 5", STATE | {"k", "eigenvalues"}),
        (f"stability {LAYERS}", STATE | {"verdict", "softest"}),
        ("spinodal disordered --f 0.5 --vary χN --from 10 --to 11", STATE | {"value", "error", "k", "kind"}),
        ("spinodal disordered --vary chiN --from 10 --to 20 --along f 0.5 0.4 2", {"at", "limits"}),
        ("spinodal lam --chiN 12 --vary f --from 0.5 --to 0.42 --against hex", STATE | {"value", "kind"}),
        (f"elastic {LAYERS}", STATE | {"stiffness"}),
        (f"scatter {LAYERS} --q 3 0 0 --q 0 0 0 --contrast A=1 B=0", STATE | {"q", "intensity"}),
        (f"scatter {LAYERS} --beam 0 0 1 --q-max 1", STATE | {"q", "intensity"}),
        ("sweep lam --also dis --vary f 0.45 0.5 2 --vary chiN 12 13 2 --threads 1", {"points"}),
        (f"export {LAYERS} --to pscfpp --mode 2 --output job", STATE),
        (f"export {LAYERS} --to vtk --mode 1 --k X --output mode.vtk", STATE),
        ("phases", {"phases"}),
    ],
)
def test_json(capsys, line, keys):
    assert set(run_json(capsys, line)) >= keys
    assert run(capsys, line)[0] == 0


def test_bands_join_by_symmetry(capsys):
    found = run_json(capsys, "bands bcc --f 0.448 --chiN 10.7 --path G-H --points 21 --count 8")
    values, links, irreps = np.array(found["eigenvalues"]), np.array(found["links"]), np.array(found["irreps"])
    assert values.shape == (21, 8) and (np.diff(values) >= 0).all() and found["k"][-1] == [0, 1, 0]
    point, band = np.nonzero(links[1:-1] >= 0)
    assert (irreps[point + 1, band] == irreps[point + 2, links[point + 1, band]]).all()
    assert (links[point + 1, band] != band).any() and (links[0, :6] >= 0).all()


def test_a_saved_state_is_a_source(capsys):
    first = run_json(capsys, "solve hex --f 0.4 --chiN 12 --grid 12 --steps 20 --output a.h5")
    again, moved = run_json(capsys, "modes a.h5 --k K -o b.h5"), run_json(capsys, "solve b.h5 --f 0.41 --grid 16")
    assert (again["free_energy"], again["grid"], again["steps"]) == (first["free_energy"], [12, 12], 20)
    assert moved["free_energy"] == pytest.approx(
        run_json(capsys, "solve hex --f 0.41 --chiN 12")["free_energy"], abs=1e-5
    )
    assert run(capsys, "modes a.h5 --output a.h5")[0] == 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve gyroid --f 1.2 --chiN 12", "between 0 and 1"),
        ("solve gyroid --f 0.4 --chiN nan", "finite"),
        ("solve gyroid --f 0.4", "needs --chiN"),
        ("solve gyriod --f 0.4 --chiN 12", "Did you mean 'gyroid'"),
        ("solve gyroid --f 0.4 --chN 12", "Did you mean '--chiN'"),
        ("slove gyroid", "Did you mean 'solve'"),
        ("solve gyroid --f 0.4 --chiN 12 --grid 30", "28×28×28 or 32×32×32"),
        ("solve gyroid --f 0.4 --chiN 12 --grid 16 16", "one grid size or 3"),
        ("solve gyroid --f 0.4 --chiN 12 --grid 4000", "GB of memory"),
        ("solve gyroid --f 0.4 --chiN 12 --steps 1e12", "GB of memory"),
        ("modes gyroid --f 0.43 --chiN 12 --grid 96 --k 0.1 0.2 0.3 --method dense --steps 5", "GB of memory"),
        ("solve cscl --f 0.4 --chiN 12", "3 monomer types"),
        ("solve missing.toml", "no file"),
        ("solve damaged.h5", "damaged"),
        ("solve .", "folder"),
        (f"solve {LAYERS} --tol 0", "positive"),
        (f"solve {LAYERS} --threads 0", "at least 1"),
        (f"solve {LAYERS} --core C", "not a monomer"),
        (f"solve {LAYERS} --output out.txt", "suffix"),
        (f"solve {LAYERS} --output nowhere/out.h5", "does not exist"),
        (f"modes {LAYERS} --k Q", "Choose from: G, X"),
        (f"modes {LAYERS} --k 1 2 3 4", "components"),
        (f"modes {LAYERS} --k nan", "no special point"),
        (f"modes {LAYERS} --count 0", "at least 1"),
        (f"modes {LAYERS} --irrep T2g", "Choose from: A"),
        (f"modes {LAYERS} --subgroup 6mm", "no subgroup"),
        (f"bands {LAYERS} --path G", "two points"),
        (f"bands {LAYERS} --points 2", "corners"),
        (f"spinodal {LAYERS} --vary phi.2 --from 0 --to 1", "no parameter"),
        (f"spinodal {LAYERS} --vary f --from 0.5 --to 1.5", "between 0 and 1"),
        (f"scatter {LAYERS} --q 1 0 0 --contrast C=1", "unknown monomer"),
        (f"scatter {LAYERS} --q 1e4 0 0", "units"),
        (f"elastic {LAYERS} --temperature 300", "both"),
        (f"sweep {LAYERS} --vary f 0.4 0.5 0", "at least 1"),
        (f"export {LAYERS} --to lammps --output x", "Choose from"),
    ],
)
def test_bad_input_gets_one_line(capsys, line, message):
    Path("damaged.h5").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(50))
    status, out, err = run(capsys, line)
    assert (status, out, err.count("error:")) == (2, "", 1) and message in err.splitlines()[-1]


def test_no_convergence(capsys):
    status, out, err = run(capsys, "solve gyroid --f 0.43 --chiN 9 --json")
    assert (status, out) == (3, "") and "disordered" in err


def test_help_is_light():
    code = "import sys, symrpa.cli\ntry: symrpa.cli.main(['--help'])\n"
    code += "finally: print({'numba', 'matplotlib', 'numpy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.endswith("set()\n")
