"""Symmetry on against off, the cost of each analysis in units of a simpler one, sweeps, and large jobs."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from harness import K, Row, Rows, in_turns, isolated, seconds

import spacegroups
import symrpa


def _gyroid(**options: float) -> symrpa.State:
    return symrpa.solve(symrpa.diblock(0.43, 12), "gyroid", **options)  # type: ignore[arg-type]


def _on_and_off(state: symrpa.State, k: Any, count: int | None, rounds: int) -> list[float]:
    return in_turns([lambda x=x: symrpa.modes(state, k, count, symmetry=x).seconds for x in (True, False)], rounds)


def symmetry() -> Rows:
    """The gyroid at f = 0.43, χN = 12."""
    state = _gyroid(grid=16)
    on, off = _on_and_off(state, "G", None, 2)
    yield Row("whole spectrum at Γ on 16³, symmetry on over off", f"{off / on:.0f}×")
    state = _gyroid(grid=24)
    for name, k in (("Γ", (0, 0, 0)), ("H", (0, 1, 0)), ("P", (0.5, 0.5, 0.5))):
        on, off = _on_and_off(state, k, 16, 7)
        with symrpa.threads(1):
            alone = np.divide(*_on_and_off(state, k, 16, 7)[::-1])

        def build(k: tuple[float, ...] = k) -> None:
            spacegroups.basis._build.cache_clear()
            spacegroups.adapted_basis(state.group, k, state.grid)

        again = seconds(build)
        spacegroups.basis._kinds.clear()
        first = seconds(build, 1, warm=False)
        yield Row(
            f"16 lowest at {name} on 24³",
            f"{off / on:.1f}×, and {alone:.1f}× on one thread; "
            f"its basis takes {again / on:.0%} of that solve ({first / on:.0%} the first time for this k)",
        )
    time, peak = isolated(
        "result = symrpa.modes(symrpa.solve(symrpa.diblock(0.43, 12), 'gyroid', grid=32), 'G', None).seconds"
    )
    yield Row("whole spectrum at Γ on 32³", f"{peak:.0f} MB, {time:.1f} s")


def analyses() -> Rows:
    """The gyroid at χN = 12, with the default tol."""
    solve, diagram = seconds(_gyroid), symrpa.bands(_gyroid()).seconds
    yield Row("the default band diagram", f"{diagram:.1f} s")
    stiffness = min(symrpa.elastic(_gyroid()).seconds for _ in range(3))
    yield Row("the stiffness, with its error bar", f"{stiffness:.2f} s: {stiffness / solve:.1f} SCFT solves")
    state = _gyroid(grid=16)
    shifts = np.array([h for h in np.ndindex(4, 4, 4) if sum(h) % 2 == 0]) - [2, 2, 0]
    sets = {"one q": [K], "32 q that share a k": K + shifts, "48 q related by symmetry": K @ state.group.laue}
    times = [
        seconds(lambda q=q: symrpa.scatter(state, np.array(q) @ state.cell.reciprocal, assume_stable=True), 1)
        for q in sets.values()
    ]
    for name, time in list(zip(sets, times, strict=True))[1:]:
        yield Row(f"scattering at {name}", f"{time / times[0]:.1f} times one q")


def sweeps() -> Rows:
    """Worker processes, their start included."""
    times = []
    for count in (1, 2):
        with symrpa.threads(count):
            vary = {"f": np.linspace(0.36, 0.42, 16).tolist(), "chiN": np.linspace(14, 16, 10).tolist()}
            times.append(symrpa.sweep(symrpa.diblock(0.4, 15), "gyroid", vary).seconds)
    yield Row("two workers over one, 160 gyroids", f"{times[0] / times[1]:.2f}×")
    peaks = []
    for count in (100, 1000):
        with tempfile.TemporaryDirectory() as folder:
            vary_f = f"{{'f': [0.45 + 0.05 * n / {count} for n in range({count})]}}"
            code = f"symrpa.sweep(symrpa.diblock(0.5, 12), 'lamellar', {vary_f}, output={folder!r})"
            peaks.append(isolated(f"result = {code}.seconds")[1])
    yield Row("memory for 100 and for 1000 points", f"{peaks[0]:.0f} MB, {peaks[1]:.0f} MB")


def start() -> Rows:
    """The README's command, with an empty cache and again."""
    command = [sys.executable, "-m", "symrpa", "bands", "gyroid", "--f", "0.43", "--chiN", "12"]
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, "cache"))}
        first, second = (
            seconds(
                lambda: subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True),
                1,
                warm=False,
            )
            for _ in range(2)
        )
    yield Row("compilation in the first run", f"{first - second:.0f} s; the second run takes {second:.0f} s in all")
    command[3:] = ["solve", "lamellar", "--f", "0.5", "--chiN", "12"]
    time = seconds(lambda: subprocess.run(command, capture_output=True, check=True), 5)
    yield Row("symrpa solve lamellar, from start to end", f"{time:.1f} s")


def large() -> Rows:
    """Memory and time of the 8 lowest modes at one general k."""
    jobs = {
        "gyroid, f = 0.32, χN = 40, on 64³": "symrpa.diblock(0.32, 40), 'gyroid', grid=64, tol=0.01",
        "sigma, f = 0.25, χN = 25, b_A / b_B = 2, on 96×96×48": (
            "symrpa.diblock(0.25, 25, {'A': 2}), 'sigma', grid=(96, 96, 48), tol=0.01"
        ),
    }
    for name, arguments in jobs.items():
        code = f"found = symrpa.modes(symrpa.solve({arguments}), {K}, 8)\n"
        code += "result = found.seconds, found.applications, found.state.steps, found.error"
        (time, count, steps, error), peak = isolated(code)
        yield Row(
            f"8 lowest, {name}, tol 0.01",
            f"{peak / 1000:.1f} GB, {time:.0f} s, {count} applications of {steps} steps; error {error:.0e}",
        )
