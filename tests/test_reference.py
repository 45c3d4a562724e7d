"""Values from PSCF, from independent codes, and from the paper."""

from pathlib import Path

import numpy as np
import pytest
from support import diblock, needs_shared, reference

import symrpa
from symrpa.io.toml import parse_job


def cases(name, slow=()):
    return [
        pytest.param(case, id=case["name"], marks=[pytest.mark.slow] * any(word in case["name"] for word in slow))
        for case in reference(name)
    ]


@needs_shared
@pytest.mark.parametrize("case", cases("spectra"))
def test_spectra(case):
    tolerance = case["tolerance"]
    state = parse_job(case["input"], Path("case.toml")).solve(tol=tolerance / 3)
    assert state.free_energy == pytest.approx(case["free_energy"], abs=2e-5)
    assert state.cell.lengths[0] == pytest.approx(case["cell"], rel=1e-4)
    for entry in case["spectra"]:
        found = symrpa.modes(state, entry["k"], len(entry["eigenvalues"]))
        assert found.eigenvalues == pytest.approx(entry["eigenvalues"], rel=tolerance, abs=tolerance)


@needs_shared
@pytest.mark.parametrize("case", cases("phases", slow=("sigma", "a15")))
def test_phases_from_cold(case):
    """Two of the values are not those of the converged phase; docs/validation.md has the details."""
    job = parse_job(case["input"], Path("case.toml"))
    if job.phase == "perforated-lamellar":
        layers, perforated = symrpa.solve(job.melt, "lamellar"), job.solve()
        assert layers.free_energy == pytest.approx(case["free_energy"], abs=2e-5)
        assert 2 * layers.cell.lengths[0] == pytest.approx(case["cell"][1], rel=1e-3)
        assert perforated.free_energy - layers.free_energy > 100 * perforated.error
        return
    state = job.solve(grid=32 if job.phase == "c15" else None, tol=0.03 if job.phase == "sigma" else None)
    assert state.free_energy == pytest.approx(case["free_energy"], abs=case["tolerance"])
    if case["cell"]:
        assert list(dict.fromkeys(np.round(state.cell.lengths, 9))) == pytest.approx(case["cell"], rel=1e-3)


# Table II of Ranjan, Qin and Morse, as rerun with Fortran PSCF and a NumPy code; the paper prints 0.1139 for 8³.
@pytest.mark.parametrize(
    ("size", "translations", "toward_cylinders"),
    [
        (8, -0.2665, 0.01139),
        (12, -3.605e-2, 0.1140),
        (16, -4.42e-3, 0.1362),
        (20, -3.81e-4, 0.1372),
        (24, -4.0e-5, 0.1373),
        (28, -3e-6, 0.1373),
    ],
)
def test_the_papers_grid_table(size, translations, toward_cylinders):
    state = diblock("gyroid", 0.43, 12, grid=size, steps=40, tol=1e-6)
    moving = next(mode for mode in symrpa.modes(state, "G", 3, irrep="T1u").modes)
    assert moving.translation and moving.parity == -1
    assert moving.value == pytest.approx(translations, rel=3e-3, abs=2e-6)
    assert symrpa.modes(state, "G", 1, irrep="T2g").eigenvalues[0] == pytest.approx(toward_cylinders, abs=1e-4)
