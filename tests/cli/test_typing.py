"""Options as people type them, and output that goes wrong."""

import dataclasses
import os
import stat
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import threadpoolctl
from support import abc, diblock, python, run, run_json, star

import symrpa
from symrpa import Chain, Melt, Solvent
from symrpa.cli.arguments import parser
from symrpa.structures.phases import find_phase
from symrpa.titles import melt_title

LAYERS = "lamellar --f 0.5 --chiN 12"


def parsed(line):
    return parser().parse_args(line.split())


def test_lists_may_repeat_and_single_options_may_not(capsys):
    assert parsed("sweep lam --also hex --also bcc fcc --vary f 0.3 0.4").also == ["hex", "bcc", "fcc"]
    assert parsed("diagram lam hex --vary f 0.3 0.4 --vary chiN 10 12 bcc").also == ["hex", "bcc"]
    assert parsed("scatter lam --contrast A=1 --contrast B=2").contrast == ["A=1", "B=2"]
    assert parsed("solve lam --f 0.5 --f 0.5").f == 0.5
    for option in ("--f 0.4", "--k G --k X", "--grid 8 --grid 16"):
        status, _, err = run(capsys, f"modes {LAYERS} {option}")
        assert status == 2 and "is given twice" in err


def test_other_spellings(capsys):
    data = run_json(capsys, "solve sphere --F 0.33 --chin=14 --core a --grid 12x12x12")
    assert (data["phase"], data["grid"]) == ("bcc", [12, 12, 12])
    assert [find_phase(name).name for name in ("Ia-3d", "ia3d", "CPS", "P4_2/mnm")] == [
        "gyroid",
        "gyroid",
        "fcc",
        "sigma",
    ]
    with pytest.raises(symrpa.InputError, match="bcc, double-primitive"):
        find_phase("Im-3m")


def test_one_way_to_give_a_range(capsys):
    melt = "disordered --f 0.5"
    short, long = (
        run_json(capsys, f"spinodal {x}")
        for x in (f"--vary chiN 10 11 {melt}", f"--vary chiN {melt} --from 10 --to 11")
    )
    assert short["value"] == long["value"] == pytest.approx(10.495, abs=1e-3)
    assert (
        run_json(capsys, f"sweep {melt} --vary chiN -1 4 --threads 1")["axes"]["chiN"]
        == np.linspace(-1, 4, 11).tolist()
    )
    for line in (
        "spinodal --vary chiN 10",
        "spinodal --vary chiN 10 11 --to 12",
        "diagram --vary chiN 1 2 3 --vary f .3 .4",
    ):
        status, _, err = run(capsys, line, *melt.split())
        assert status == 2 and "NAME FROM TO" in err


def test_a_decimal_comma_in_k_is_refused(capsys):
    status, _, err = run(capsys, "modes hexagonal --f 0.4 --chiN 12 --k 0,5 0")
    assert status == 2 and "decimal point" in err
    assert run_json(capsys, f"modes {LAYERS} --count 1 --k 0.5, 0")["k"] == [0.5, 0]


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("solve --epsilon 2", "TOML file"),
        ("solve --workers 2", "mean '--threads'"),
        ("barrier --to hex", "mean '--toward'"),
    ],
)
def test_a_hint_helps(capsys, line, hint):
    assert hint in run(capsys, f"{line.split()[0]} {LAYERS}", *line.split()[1:])[2]
    assert "Did you mean" not in run(capsys, f"solve {LAYERS} --bogus")[2]


def test_a_bad_field_is_blamed_and_not_the_job(capsys):
    Path("job.toml").write_text("phase = 'bcc'\nchiN = 14\n[[species]]\nblocks = [['A', 0.3], ['B', 0.7]]\n")
    np.save("flat.npy", np.ones((4, 4, 4)))
    status, _, err = run(capsys, "solve job.toml --field flat.npy")
    assert status == 2 and "flat.npy" in err and "job.toml" not in err


@pytest.mark.skipif(sys.platform != "linux", reason="it needs /dev/full")
@pytest.mark.parametrize(("ending", "status"), [("| true", 0), ("> /dev/full", 2), (">&-", 0)])
def test_files_are_saved_whatever_happens_to_stdout(ending, status):
    line = f"set -o pipefail; {sys.executable} -m symrpa solve {LAYERS} -o a.h5 -o a.json {ending}"
    done = subprocess.run(["bash", "-c", line], capture_output=True, text=True)
    assert done.returncode == status and "Traceback" not in done.stderr
    assert symrpa.load("a.h5").phase == "lamellar" and Path("a.json").exists()


def test_redirected_text_is_utf8_and_a_replaced_file_keeps_its_mode():
    assert "χN" in python("-m", "symrpa", "solve", *LAYERS.split(), PYTHONIOENCODING="cp1252").stdout
    Path("out.csv").touch(0o600)
    symrpa.solve(symrpa.diblock(0.5, 12), symrpa.Phase("p-1", waves=[[1, 1]], name="χ")).save("out.csv")
    assert Path("out.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert os.name == "nt" or stat.S_IMODE(Path("out.csv").stat().st_mode) == 0o600


def test_blas_is_given_back_after_the_users_own_threads():
    def counts():
        return {x["num_threads"] for x in threadpoolctl.threadpool_info() if x["user_api"] == "blas"}

    entered, first_left, seen = threading.Barrier(2), threading.Event(), []

    def work(is_first):
        with symrpa.machine.serial_blas:
            entered.wait()
            if not is_first:
                first_left.wait()
            seen.append(counts())
        first_left.set()
        entered.wait()

    before = counts()
    threads = [threading.Thread(target=work, args=(is_first,)) for is_first in (True, False)]
    for step in ("start", "join"):
        [getattr(thread, step)() for thread in threads]
    assert seen == [{1}, {1}] and counts() == before
    symrpa.solve(symrpa.diblock(0.5, 12), "lamellar")

    def limited():
        with threadpoolctl.threadpool_limits(max(before) + 1, "blas"):
            seen.append(counts())

    (other := threading.Thread(target=limited)).start()
    other.join()
    assert seen[-1] == {max(before) + 1}


def test_a_sweep_from_a_state_resumes_with_other_last_digits():
    state, vary = diblock("lamellar", 0.5, 12), {"chiN": [12.5]}
    symrpa.sweep(state.melt, state, vary, output="folder")
    again = dataclasses.replace(state, w=state.w * (1 + 1e-9), cell=state.cell.scaled(1 + 1e-8))
    assert symrpa.sweep(state.melt, again, vary, output="folder").array("status").tolist() == [["ok"]]
    with pytest.raises(symrpa.InputError, match="other phases"):
        symrpa.sweep(state.melt, dataclasses.replace(state, cell=state.cell.scaled(1.01)), vary, output="folder")


def test_what_is_no_executor_is_refused_with_the_cure(capsys):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=0, processes=False, dashboard_address=None) as cluster:
        with pytest.raises(symrpa.InputError, match=r"cluster\.get_client"):
            symrpa.sweep(symrpa.diblock(0.5, 12), "lamellar", {"chiN": [12]}, executor=cluster)
        with distributed.Client(cluster, set_as_default=False) as client:
            client.run_on_scheduler = lambda function: None  # as a scheduler without symrpa answers
            with pytest.raises(symrpa.InputError, match="scheduler cannot import symrpa"):
                symrpa.sweep(symrpa.diblock(0.5, 12), "lamellar", {"chiN": [12]}, executor=client)
    status, _, err = run(capsys, f"sweep {LAYERS} --vary chiN 12 13 2 --scheduler tls://127.0.0.1:1")
    assert status == 2 and "certificates" in err


def test_a_title_has_the_architecture_and_the_composition():
    solution = Melt([Chain([("A", 0.4), ("B", 0.6)], 0.9), Solvent("B", 0.05, 0.1)], {"A-B": 20})
    brush = Melt(Chain([{"repeat": 5, "blocks": [("B", 0.05), {"arms": 1, "blocks": [("A", 0.15)]}]}]), {"A-B": 20})
    assert [melt_title(melt).split(", χN")[0] for melt in (abc(), star(30, (0.3, 0.3, 0.4)), solution, brush)] == [
        "A(0.237)-B(0.526)-C(0.237)",
        "star of A(0.3), B(0.3), C(0.4)",
        "0.9 A(0.4)-B(0.6) + 0.1 solvent B(0.05)",
        "branched chain with 10 blocks (1; 0.25 B, 0.75 A)",
    ]
