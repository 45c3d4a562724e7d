"""The rules of each version of PSCF++: defaults, commands that supply a field, and which cell wins.

The jobs are lamellae with f = 0.47 and χN = 14. The values are those of an independent solver.
"""

import re
import shutil
from pathlib import Path

import pytest
from support import INPUTS, diblock, run, run_json

import symrpa

RELAXED = 2.284322, 1.47903  # the free energy and the period
HELD = 2.31087, 1.7


def copied(name, **changes):
    """A job in the present folder. Each keyword is a file, with its new text or with a pattern and its replacement."""
    shutil.copytree(INPUTS / name, ".", dirs_exist_ok=True)
    for file, change in changes.items():
        if not isinstance(change, str):
            change, count = re.subn(*change, Path(file).read_text(), flags=re.DOTALL)
            assert count
        Path(file).write_text(change)
    return "param"


@pytest.mark.parametrize(
    ("job", "expected"),
    [
        ("old-default-rigid/param", HELD),
        ("header-cell/param", HELD),
        ("cell-source/param", RELAXED),
        ("has-sweep/param", RELAXED),
        ("guess-from-c/param", RELAXED),
        ("guess-from-c/param_v09", RELAXED),
        ("guess-from-c/param_v11", RELAXED),
        ("guess-from-c/param_v12", RELAXED),
        ("command-name/param", RELAXED),
        ("pscfplus-ns/param", RELAXED),
    ],
)
def test_jobs_of_each_version_solve(capsys, job, expected):
    found = run_json(capsys, "solve", INPUTS / job)
    assert found["free_energy"] == pytest.approx(expected[0], abs=1e-5)
    assert found["cell"]["lengths"][0] == pytest.approx(expected[1], abs=1e-4)


@pytest.mark.parametrize(
    ("job", "message"),
    [("film-v12/param", r"param, line \d+: .*walls"), ("pscf-1d/param", r"param, line \d+: .*not periodic")],
)
def test_other_physics_is_refused_by_name(capsys, job, message):
    status, _, err = run(capsys, "solve", INPUTS / job)
    assert status == 2 and re.search(message, err)


@pytest.mark.parametrize(
    ("name", "change", "relaxes"),
    [
        ("cell-source", ("isFlexible 1", ""), False),  # 0.7
        ("old-default-rigid", ("AmIterator", "AmIteratorOld"), False),  # 0.8 on a GPU
        ("old-default-rigid", (r"(maxItr 400)(.*1e-9)", r"\2 \1"), True),  # 1.0, which still allows unitCell
        ("command-name", ("isFlexible  1", ""), True),
        ("command-name", ("isFlexible  1", "flexibleParams[ 0 ]"), False),
    ],
)
def test_whether_the_cell_relaxes_by_default(name, change, relaxes):
    assert symrpa.read_job(copied(name, param=change)).relax is relaxes


@pytest.mark.parametrize(
    ("name", "changes", "length", "source"),
    [
        ("cell-source", {}, 1.47903, "of the header of in.bf, not the 1.600000 of the parameter file param"),
        ("cell-source", {"param": ("isFlexible 1", "isFlexible 0")}, 1.6, "of the parameter file param, not the"),
        ("header-cell", {}, 1.7, "of the header of in.bf, not the 1.400000 of the parameter file param"),
        (
            "command-name",
            {"command_solve": ("ITERATE", "SET_UNIT_CELL lamellar 1.3\nITERATE")},
            1.3,
            "of SET_UNIT_CELL in command_solve",
        ),
        ("command-name", {"command_solve": ("^", "SET_UNIT_CELL lamellar 1.3\n")}, 1.47903, "of the header of in.bf"),
    ],
)
def test_which_cell_wins_and_is_credited(caplog, name, changes, length, source):
    caplog.set_level("INFO", "symrpa")
    assert symrpa.read_job(copied(name, **changes)).phase.cell.lengths[0] == pytest.approx(length, abs=1e-3)
    assert source in caplog.text


@pytest.mark.parametrize(
    ("commands", "factor"),
    [
        ("ITERATE in.bf", 1),
        ("SOLVE_MDE in.bf\nITERATE", 1),
        ("COMPUTE in.bf\nITERATE", 1),
        ("BASIS_TO_RGRID in.bf made.rf\nREAD_W_RGRID made.rf\nITERATE", 1),
        ("READ_W_BASIS absent.bf\nREAD_W_BASIS\n  in.bf\nITERATE\nREAD_W_BASIS later.bf\nITERATE", 1),
        ("SCALE_BASIS in.bf made.bf 0.5\nREAD_W_BASIS made.bf\nITERATE", 0.5),
    ],
)
def test_commands_that_supply_a_field(commands, factor):
    plain = symrpa.read_job(copied("has-sweep")).phase.field
    job = symrpa.read_job(copied("has-sweep", command=f"{commands}\nFINISH\n"))
    assert job.phase.field == pytest.approx(factor * plain)


def test_a_guess_that_only_writes_a_file():
    expected = symrpa.read_job(copied("guess-from-c")).phase.field
    commands = "RGRID_TO_BASIS phi.rf phi.bf\nESTIMATE_W_BASIS phi.bf w.bf\nREAD_W_BASIS w.bf\nITERATE\nFINISH\n"
    assert symrpa.read_job(copied("guess-from-c", command=commands)).phase.field == pytest.approx(expected)


def test_the_first_state_of_a_finished_sweep_is_preferred(caplog):
    caplog.set_level("INFO", "symrpa")
    copied("has-sweep")
    shutil.copy("in.bf", "s_0_w.bf")
    symrpa.read_job("param")
    assert "s_0_w.bf (the converged output" in caplog.text and "the first state is taken" in caplog.text


def test_several_command_files_that_could_be_meant(capsys):
    copied("command-name", again="READ_W_BASIS in.bf\nITERATE\nFINISH\n", notes="Read this first.\n")
    assert run(capsys, "solve param")[0] == 0
    symrpa.export(diblock("lamellar", 0.5, 12), "rgrid", "other.rf")
    Path("again").write_text("READ_W_RGRID other.rf\nITERATE\nFINISH\n")
    status, _, err = run(capsys, "solve param")
    assert status == 2 and "several command files could be meant (again, command_solve)" in err
    assert run(capsys, "solve param --field in.bf")[0] == 0
