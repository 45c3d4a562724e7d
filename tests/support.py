"""Shared states, reference data, and plain NumPy twins of the kernels."""

import functools
import itertools
import json
import math
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.fft

import symrpa
from symrpa.cli import main
from symrpa.scft.architecture import combinations

ROOT = Path(__file__).parents[1]
INPUTS = ROOT / "tests/inputs"
HUNG = 600  # seconds, after which a process is taken never to end
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the outside test files are not beside this clone")


def reference(name):
    """Cases from PSCF and from independent codes; each names its source."""
    path = SHARED / "reference" / f"{name}.json"
    data = json.loads(path.read_text()) if path.exists() else []
    return data if isinstance(data, list) else next(value for value in data.values() if isinstance(value, list))


@functools.cache
def diblock(phase, f, chiN, **options):
    return symrpa.solve(symrpa.diblock(f, chiN), phase, **options)


def abc(f=(0.237, 0.526, 0.237), chi=(13, 13, 35)):
    return symrpa.Melt(
        symrpa.Chain(list(zip("ABC", f, strict=True))), dict(zip(("A-B", "B-C", "A-C"), chi, strict=True))
    )


def star(chiN, arms=(1 / 3, 1 / 3, 1 / 3)):
    blocks = [(name, length, 0, n + 1) for n, (name, length) in enumerate(zip("ABC", arms, strict=True))]
    return symrpa.Melt(symrpa.Chain(blocks), dict.fromkeys(("A-B", "B-C", "A-C"), chiN))


def run(capsys, line, *more):
    """A command line's exit status, stdout and stderr."""
    try:
        status = main([*line.split(), *map(str, more)])
    except SystemExit as stop:
        status = stop.code
    return status, *capsys.readouterr()


def run_json(capsys, line, *more):
    status, out, err = run(capsys, line, *more, "--json")
    assert status == 0, err
    return json.loads(out)


def started(*arguments, **variables):
    """Python in a process of its own, with these variables set, and with Ctrl-C as it is in a terminal."""
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        env=os.environ | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a job in the background ignores it
    )


def finished(process, status=0):
    """What a process printed, once it has ended with this status. One that hangs is killed with its children."""
    try:
        out, err = process.communicate(timeout=HUNG)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        raise
    assert process.returncode == status, err
    return subprocess.CompletedProcess(process.args, status, out, err)


def python(*arguments, status=0, **variables):
    return finished(started(*arguments, **variables), status)


def random_melt(seed, ordering=False):
    """A tree of three or four monomer types, a linear chain and a solvent, closed or with one species open."""
    random = np.random.default_rng(seed)
    names = "ABCD"[: random.integers(3, 5)]
    count = int(random.integers(len(names), 7))
    blocks = [
        (names[n % len(names)], random.uniform(0.1, 0.3), int(random.integers(0, n + 1)), n + 1) for n in range(count)
    ]
    chi = {pair: random.uniform(-2, 6) for pair in itertools.combinations(names, 2)}
    species = [symrpa.Chain(blocks, 0.6), symrpa.Chain([("A", 0.3), ("B", 0.5)], 0.3), symrpa.Solvent("C", 0.1, 0.1)]
    if ordering:
        species = [
            symrpa.Chain(blocks, 0.15),
            symrpa.Chain([("A", 0.5), ("B", 0.6)], 0.8),
            symrpa.Solvent("C", 0.1, 0.05),
        ]
        chi["A", "B"] = 17
    return symrpa.Melt(species, chi, {name: random.uniform(0.8, 1.2) for name in names})


def real_chain(phi=None):
    """A star with a taper, a random block and two like disperse arms."""
    taper = {"from": "A", "to": {"B": 0.6, "C": 0.4}, "length": 0.45}
    disperse = {"arms": 2, "blocks": [{"monomer": "C", "length": 0.15, "dispersity": 1.3}]}
    return symrpa.Chain([taper, disperse, {"mix": {"A": 0.3, "B": 0.7}, "length": 0.2}], phi)


def k_squared(grid, cell, k=0.0, uniform=0.0):
    """|G + k|² of the shortest alias, by brute force."""
    h = np.moveaxis(np.indices(grid), 0, -1) + k
    shifts = np.array(list(itertools.product(range(-2, 2), repeat=len(grid)))) * grid
    return (((h[..., None, :] + shifts) @ cell.reciprocal) ** 2).sum(-1).min(-1) + uniform**2


def twin_log_q(melt, cell, w, steps):
    """The extrapolated ln Q of each species, by recursion over the tree with scipy.fft. Nothing is shared."""
    k2, found = k_squared(w.shape[1:], cell), []

    def steps_along(block, vertex, n):
        """The length of each monomer type in each step from a vertex, such that all steps diffuse alike."""
        ends = [np.array([dict(each).get(name, 0) for name in melt.monomers]) for each in (block.first, block.last)]
        first, last = ends if vertex == block.start else ends[::-1]
        b0, b1 = first @ melt.b**2, last @ melt.b**2
        s = np.linspace(0, 1, n + 1)
        if b0 != b1:
            s = (np.sqrt(np.linspace(b0**2, b1**2, n + 1)) - b0) / (b1 - b0)
        return block.length * (np.outer(np.diff(s), first) + np.outer(np.diff(s**2) / 2, last - first))

    def leaving(blocks, vertex, skip, refinement):
        q = np.ones(w.shape[1:])
        for block in blocks:
            if block is not skip and vertex in (block.start, block.end):
                other, n = block.start + block.end - vertex, refinement * math.ceil(block.length * steps - 1e-9)
                arm = leaving(blocks, other, block, refinement)
                for h in steps_along(block, other, n):
                    half, factor = np.exp(-np.tensordot(h, w, 1) / 2), np.exp(-(h @ melt.b**2) * k2 / 6)
                    arm = half * scipy.fft.ifftn(factor * scipy.fft.fftn(half * arm)).real
                q = q * arm
        return q

    def log_q(blocks):
        coarse, fine = (np.log(leaving(blocks, blocks[0].start, None, n).mean()) for n in (1, 2))
        return (4 * fine - coarse) / 3

    for member in melt.species:
        if isinstance(member, symrpa.Solvent):
            found.append(np.log(np.exp(-member.size * w[melt.monomers.index(member.monomer)]).mean()))
        else:
            found.append(sum(share * log_q(blocks) for blocks, share in combinations(member, steps)))
    return np.array(found)


def twin_potential(melt, cell, w, steps):
    """The function whose first derivative in w is the density, and whose second is minus the ideal response."""
    terms = zip(melt.species, twin_log_q(melt, cell, w, steps), strict=True)
    return -sum((x.phi * log_q if x.mu is None else np.exp(x.mu + log_q)) / x.size for x, log_q in terms)


def leibler(f, k):
    """Leibler's F(x, f) for a diblock."""
    x = np.square(k) / 6

    def g(f):
        return 2 * (f * x + np.expm1(-f * x)) / x**2

    return g(1) / (g(f) * g(1 - f) - (g(1) - g(f) - g(1 - f)) ** 2 / 4)


def cases(names, slow):
    """The parameters of a test, of which some are marked as slow."""
    return [pytest.param(name, marks=[pytest.mark.slow] * (name in slow)) for name in names]
