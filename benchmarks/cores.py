"""Two threads over one, and the share of a job that more cores cannot shorten."""

import functools
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from harness import Row, Rows, in_turns

import symrpa

#: An analysis, the diblock's phase, f and χN, and how many times it is timed.
JOBS = [
    ("stability", "hexagonal", 0.3, 25, 4),
    ("stability", "gyroid", 0.43, 12, 4),
    ("bands", "gyroid", 0.43, 12, 2),
    ("stability", "gyroid", 0.36, 20, 2),
    ("bands", "gyroid", 0.36, 20, 1),
]
SAMPLES = 100  # in a second


def _seconds(analysis: Callable[..., Any], phase: str, f: float, chiN: float, count: int) -> float:
    with symrpa.threads(count):
        return float(analysis(symrpa.solve(symrpa.diblock(f, chiN), phase)).seconds)


def _interpreter_share(analysis: str, phase: str, f: float, chiN: float) -> float:
    """The share of a job on one thread in which the GIL is held, by py-spy's samples. Start-up is left out."""
    code = f"""import symrpa
def job(): symrpa.{analysis}(state)
with symrpa.threads(1):
    symrpa.{analysis}(symrpa.solve(symrpa.diblock(0.43, 12), "gyroid"))
    state = symrpa.solve(symrpa.diblock({f}, {chiN}), {phase!r})
    job()"""
    counts = []
    with tempfile.TemporaryDirectory() as folder:
        for options in (["--gil"], ["--idle"]):
            record = ["py-spy", "record", "--nonblocking", "-r", str(SAMPLES), "-f", "raw", "-o", f"{folder}/stacks"]
            subprocess.run([*record, *options, "--", sys.executable, "-c", code], capture_output=True, check=False)
            stacks = Path(folder, "stacks").read_text().splitlines()
            counts.append(sum(int(line.split()[-1]) for line in stacks if ";job (" in line))
    return counts[0] / counts[1]


def threads() -> Rows:
    """The serial share s is what Amdahl's law makes of the gain g on two threads: s = 2 / g - 1."""
    for name, phase, f, chiN, rounds in JOBS:
        timers = [functools.partial(_seconds, getattr(symrpa, name), phase, f, chiN, count) for count in (1, 2)]
        one, two = in_turns(timers, rounds)
        found = f"{one:.1f} s, {two:.1f} s: {one / two:.2f}×; serial share {min(2 * two / one - 1, 1):.0%}"
        yield Row(f"{name} of {phase}, f = {f}, χN = {chiN}, on one and two threads", found)


def interpreter() -> Rows:
    """Needs py-spy, and the right to trace a process."""
    for name, phase, f, chiN, _ in JOBS if shutil.which("py-spy") else ():
        share = _interpreter_share(name, phase, f, chiN)
        yield Row(f"{name} of {phase}, f = {f}, χN = {chiN}: the GIL is held", f"{share:.0%} of the time")
