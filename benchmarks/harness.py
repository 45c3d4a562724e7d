"""Timing, memory and the table. Every figure is set against another from the same run."""

import json
import platform
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

K = (0.31, 0.17, 0.08)
YARDSTICK = 76e-6  # seconds, on the machine on which the peers' times were measured


class Row(NamedTuple):
    """One line of the table."""

    what: str
    found: str


Rows = Iterator[Row]


def seconds(call: Callable[[], Any], repeat: int = 3, warm: bool = True) -> float:
    """The least time of a few calls, after one that fills the caches."""
    times = []
    for _ in range(repeat + warm):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return min(times[warm:])


def in_turns(timers: Sequence[Callable[[], float]], rounds: int) -> list[float]:
    """The least time of each timer. They take turns, so that a slow spell of the machine hits them alike."""
    return np.min([[timer() for timer in timers] for _ in range(rounds)], axis=0).tolist()


def yardstick() -> float:
    """scipy.fft's fftn, a multiply and ifftn on 16³ complex numbers."""
    x = np.random.default_rng(0).normal(size=(16, 16, 16)) + 0j
    return seconds(lambda: scipy.fft.ifftn(x * scipy.fft.fftn(x)), 2000)


def processor() -> str:
    """The name of the CPU."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.processor())


def megabytes() -> float:
    """This process's peak memory."""
    status = Path("/proc/self/status")
    if status.exists():  # getrusage would count the parent's memory too
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def isolated(code: str) -> tuple[Any, float]:
    """The `result` that some code leaves in a fresh process, and that process's peak memory in MB."""
    script = f"import json, harness, symrpa\n{code}\nprint(json.dumps([result, harness.megabytes()]))"
    done = subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parent, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    result, peak = json.loads(done.stdout)
    return result, peak
