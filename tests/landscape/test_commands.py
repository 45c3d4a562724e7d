"""`identify`, `descend` and `barrier` from the command line, with their files."""

import csv
from pathlib import Path

import numpy as np
import pytest
from support import diblock, run, run_json

import symrpa


def test_descend_writes_every_kind_of_file(capsys):
    outputs = "-o way.h5 -o way.csv -o way.png --export pscf jobs"
    data = run_json(capsys, f"descend hex --f 0.485 --chiN 10.9 --k G --irrep E2 --max-cells 1 {outputs}")
    assert (data["phase"], data["verdict"]) == ("lamellar", "stable")
    stored = symrpa.load("way.h5")
    assert stored.to_dict() == data and "took" in repr(stored) and Path("way.png").stat().st_size > 1e4
    with Path("way.csv").open() as file:
        assert [float(row["free_energy"]) for row in csv.DictReader(file)] == stored.path.free_energy.tolist()
    for n, stage in enumerate(data["stages"]):
        again = run_json(capsys, f"identify jobs/stage-{n}/param")
        assert again["phase"] == stage["phase"] and again["known"]
        assert again["free_energy"] == pytest.approx(stage["free_energy"], abs=2e-5)
    assert run_json(capsys, "solve way.h5")["phase"] == "lamellar"


@pytest.mark.slow
def test_barrier_writes_every_kind_of_file(capsys):
    outputs = "-o over.h5 -o over.csv -o over.png --export pscfpp jobs"
    data = run_json(capsys, f"barrier bcc --f 0.37 --chiN 12 --irrep T2g --toward cyl {outputs}")
    (route,) = data["routes"]
    assert (route["irrep"], route["k"], route["leads_to"]["phase"]) == ("T2g", [0, 0, 0], "hexagonal")
    assert symrpa.load("over.h5").to_dict() == data and Path("over.png").stat().st_size > 1e4
    assert len(Path("over.csv").read_text().splitlines()) > 10
    saddle = run_json(capsys, "solve jobs/saddle-1/param")
    assert saddle["free_energy"] == pytest.approx(route["saddle"]["free_energy"], abs=1e-5)


def test_a_pscf_job_in_p1_is_identified(capsys):
    spheres = diblock("bcc", 0.37, 12)
    moved = symrpa.Phase("P1", spheres.cell, field=np.roll(spheres.w, (1, 2, 4), (1, 2, 3)))
    symrpa.export(symrpa.solve(spheres.melt, moved, grid=spheres.grid), "pscfpp", "p1")
    data = run_json(capsys, "identify p1/param -o named.h5 -o named.csv")
    assert (data["phase"], data["group"], data["known"]) == ("bcc", "Im-3m", True)
    assert data["description"].startswith("2 spheres") and symrpa.load("named.h5").to_dict() == data


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("descend hex --f 0.485 --chiN 10.9 --max-cells 0", "--max-cells"),
        ("descend hex --f 0.485 --chiN 10.9 --export jobs pscf", "a program and then a folder"),
        ("barrier hex --f 0.43 --chiN 12 --toward giroid", "Did you mean 'gyroid'"),
    ],
)
def test_bad_options(capsys, line, words):
    status, _, err = run(capsys, line)
    assert status == 2 and words in err
