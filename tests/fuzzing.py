"""Spoils valid input files at random, and reads them in a process whose memory is capped.

    python tests/fuzzing.py SEED COUNT

works in the present folder, spoils each file COUNT times, and prints how often each was read and refused. Any other
outcome ends it with a traceback, and leaves the files that caused it.
"""

import json
import logging
import re
import resource
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import symrpa
from symrpa.io.pscf.fields import rgrid_text
from symrpa.io.pscf.jobs import job_files
from symrpa.io.pscf.response import JobWithResponse

MEMORY = 2**30  # bytes, beyond what the imports have taken

COUNTS = ["0", "-1", "1", "3", "7", "999", "4096", "100000", "999999999", "9" * 30, "1e99", "1e-99", "1e29", "nan"]
NOISE = ["", "x", "é", "\0", "\n", "'", '"', "}", "]", "=", ",", "2*", "99*9", "FINISH", "1 1", "/dev/zero", "."]
OPENINGS = ["{", "[", "(", "Polymer{", "System{", "a = {", "a.", "[[species]]\n", "1 ", "MONOMERS\n", "ITERATE\n"]

RESPONSE = (
    "RESPONSE\nk_group\n'p 1'\nkdim\n3\nkvec0\n0 0 0\nnkstep\n2\ndkvec\n.1 0 1\nn_eigval_out\n4\nn_eigvec_out\n0\n"
)
TOML = """group = "p6mm"
waves = [[1, 0, 1.0]]
cell = [1.6]
grid = [12, 12]
steps = 20
N = 100
monomers = {A = 1.1, B = 1}

[chiN]
A-B = 14

[[species]]
blocks = [["A", 0.4, 0, 1], ["B", 0.6, 1, 2]]
phi = 0.9

[[species]]
solvent = "B"
size = 0.1
phi = 0.1
"""

SAMPLE = """phase = "lamellar"
temperature = 420
volume = 0.118
monomers = {A = {density = 1.0, b = 0.6}, B = {density = 0.8, b = 0.7}, S = {density = 0.9}}

[chi]
A-B = {alpha = 30.0, beta = -0.02}
A-S = 0.3
B-S = 0

[[species]]
masses = [
    {monomer = "A", mass = 8, dispersity = 1.1},
    {arms = 2, masses = [{from = "A", to = "B", mass = 2}]},
    {repeat = 3, masses = [["B", 1], {mix = {A = 0.3, B = 0.7}, mass = 1}]},
]
phi = 0.9

[[species]]
solvent = "S"
mass = 0.1
phi = 0.1
"""

# Every refusal names a file and a line, but for these two, in which no one line is at fault.
LOCATED = re.compile(r"(param|command|group|in\.\w+)\b.*\bline \d+|param: there is no field|param: several")


def valid_jobs():
    """Sets of files, by name. Each has its job in `param`."""
    state = symrpa.solve(symrpa.diblock(0.4, 12), "hexagonal", grid=12, steps=10)
    sheared = symrpa.displace(symrpa.modes(state, "G", 4, irrep="E2").modes[0], 0.05)
    fortran, cpp = job_files(state, True), job_files(state, False)
    return {
        "Fortran": fortran | {"param": fortran["param"].replace("FINISH", RESPONSE + "\nFINISH")},
        "C++": cpp,
        "operations": job_files(sheared, False),
        "grid": {**cpp, "command": "READ_W_RGRID in.rf\nITERATE\n", "in.rf": rgrid_text(state.w, state.cell, None)},
        "TOML": {"param": TOML},
        "sample": {"param": SAMPLE},
    }


def cut(text, random):
    start, stop = sorted(random.integers(len(text) + 1, size=2))
    return (text[:start], text[stop:], text[:start] + text[stop:])[random.integers(3)]


def reordered(text, random):
    lines = text.splitlines(keepends=True)
    a, b, c = sorted(random.integers(len(lines) + 1, size=3))
    moved = lines[:a] + lines[b:c] + lines[a:b] + lines[c:]
    repeated = lines[:b] + lines[a:b] + lines[b:]
    return "".join((moved, repeated, random.permutation(lines))[random.integers(3)])


def _replaced(text, random, pattern, choices):
    places = list(re.finditer(pattern, text))[:60] or [re.match("", text)]
    place = places[random.integers(len(places))]
    return text[: place.start()] + choices[random.integers(len(choices))] + text[place.end() :]


def absurd_count(text, random):
    return _replaced(text, random, r"-?\d[\d.e+-]*", COUNTS)


def absurd_mesh(text, random):
    return re.sub(r"\b12\b(?!\.)", random.choice(COUNTS), text)


def nested(text, random):
    return _replaced(text, random, r"(?m)^|(?<== )", [x * n for x in OPENINGS for n in (1, 30, 5000)])


def noisy(text, random):
    return _replaced(text, random, r"\S+", NOISE)


def outcome():
    try:
        job = symrpa.read_job("param")
        if isinstance(job, JobWithResponse):
            assert np.isfinite(job.response().k).all()
    except symrpa.InputError as error:
        assert LOCATED.search(str(error)) and len(str(error)) < 2000, error
        return "refused"
    assert np.isfinite(job.melt.chi).all() and np.isfinite(job.melt.b).all()
    if getattr(job.phase, "field", None) is not None:
        assert np.isfinite(job.phase.field).all()
    return "read"


def main(seed, count):
    random, jobs, outcomes = np.random.default_rng(seed), valid_jobs(), {}
    warnings.simplefilter("error")
    logging.disable()
    taken = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (taken + MEMORY, taken + MEMORY))
    spoiled = set()
    for kind, files in jobs.items():
        for name, text in files.items():
            Path(name).write_text(text, encoding="utf-8")
        assert outcome() == "read"
        for name, text in files.items():
            if text in spoiled:
                continue
            spoiled.add(text)
            tally = outcomes[f"{kind}: {name}"] = Counter()
            for spoil in random.choice([cut, reordered, absurd_count, absurd_mesh, nested, noisy], count):
                Path(name).write_text(spoil(text, random), encoding="utf-8")
                tally[outcome()] += 1
            Path(name).write_text(text, encoding="utf-8")
    print(json.dumps(outcomes))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
