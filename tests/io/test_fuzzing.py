"""Spoiled and absurd input gives a job, or an error that names the file and the line. `fuzzing` does the spoiling."""

import json
import sys
from pathlib import Path

import pytest
from support import INPUTS, ROOT, python, run

from symrpa.io.files import LARGEST_JOB


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is set as Linux sets it")
@pytest.mark.parametrize(("seed", "count"), [(0, 120), pytest.param(1, 400, marks=pytest.mark.slow)])
def test_spoiled_files(seed, count):
    outcomes = json.loads(python(ROOT / "tests/fuzzing.py", seed, count).stdout)
    assert len(outcomes) == 12
    assert all(tally["read"] > 0 and tally["refused"] > 0 for tally in outcomes.values())


PARAMETERS = (INPUTS / "command-name/param").read_text()
CHAIN = "chiN = 12\nphase = 'lamellar'\n[[species]]\nblocks = [{}]"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PARAMETERS.replace("mesh  32", "mesh  5000"), "line 27: The mesh [5000] has more than 4096 points"),
        (PARAMETERS.replace("mesh  32", "mesh  4000 4000 4000"), "line 27: The mesh [4000, 4000, 4000] needs about"),
        (PARAMETERS.replace("nMonomer  2", "nMonomer  101"), "line 3: nMonomer must be a whole number from 1 to 100"),
        (PARAMETERS.replace("nBlock  2", "nBlock  1001"), "line 12: nBlock must be a whole number from 1 to 1000"),
        (PARAMETERS.replace("ds ", "Solvent{ } " * 1000 + "ds "), "line 19: a job may have at most 1000 species"),
        (PARAMETERS + " " * LARGEST_JOB, "line 38: the file goes on beyond 1048576 bytes"),
        ("System{\n" + "Mixture{\n" * 10**5, "line 3: unknown block 'Mixture' in Mixture"),
        ("format 1 0\n\nMONOMERS\n" + "1 " * 10**5, "line 4: it has more than 30000 characters"),
        ("format 1 0\nITERATE\na\nb\nc\nd\ne\n1\nf\n1\ng\nT\nBASIS\n", "line 13: BASIS comes after ITERATE"),
        ("\ngrid = " + "[" * 10**5, "line 2: this is nested more than 20 deep"),
        ("\n" + "a." * 10**5 + "b = 1", "line 2: this is nested more than 20 deep"),
        (CHAIN.format("['A', 1], ['B', 1]," * 501), "line 3: species 1: a chain may have at most 1000 blocks"),
        (CHAIN.format(",".join(f"['M{n}', 1]" for n in range(101))), "line 3: A job may have at most"),
        ("\ngrid = 1e9\n" + CHAIN.format("['A', 1], ['B', 1]"), "line 2: The mesh [1000000000]"),
        ("group = 'p4mm'\nwaves = [[1, 4096, 1]]\n" + CHAIN.format("['A', 1], ['B', 1]"), "line 2: A Miller index"),
    ],
    ids=lambda text: text[:8],
)
def test_the_stated_limits(capsys, text, message):
    Path("job").write_text(text)
    status, _, err = run(capsys, "solve job")
    assert status == 2 and f"job, {message}" in err
