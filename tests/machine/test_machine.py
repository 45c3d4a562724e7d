"""The limits of a container or a batch job hold, and a call leaves the process as it found it."""

import logging
import math
import os
import signal
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from support import diblock, finished, python, run, started

import symrpa
from symrpa import machine
from symrpa.cli import progress
from symrpa.machine import allowance, quotas

posix = pytest.mark.skipif(sys.platform == "win32", reason="this needs the signals and limits of POSIX")
GB = 10**9


@pytest.fixture
def large_machine(monkeypatch):
    """Sixty-four cores and 512 GB, without any limit yet."""
    for name in (*quotas.CORE_VARIABLES, "SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(quotas, "_physical_memory", lambda: 512 * GB)
    monkeypatch.setattr(quotas, "OWN_PROCESS", Path("process").resolve())


@pytest.mark.parametrize(
    ("membership", "mounts", "files", "cores", "memory"),
    [
        pytest.param(
            "0::/",
            ["/ {}/all rw - cgroup2 cgroup rw"],
            {"all/cpu.max": "250000 100000", "all/memory.max": 2 * GB},
            3,
            2 * GB,
            id="Docker, version 2",
        ),
        pytest.param(
            "5:cpu,cpuacct:/docker/7\n4:memory:/docker/7",
            ["/docker/7 {}/cpu rw - cgroup cgroup rw,cpu,cpuacct", "/docker/7 {}/memory rw - cgroup cgroup rw,memory"],
            {"cpu/cpu.cfs_quota_us": 50000, "cpu/cpu.cfs_period_us": 100000, "memory/memory.limit_in_bytes": GB},
            1,
            GB,
            id="Docker, version 1",
        ),
        pytest.param(
            "0::/slurm/job_7/step_0",
            ["/ {}/all rw shared:9 - cgroup2 cgroup2 rw"],
            {"all/slurm/job_7/memory.max": 4 * GB, "all/slurm/job_7/step_0/memory.max": "max"},
            64,
            4 * GB,
            id="Slurm's nested groups",
        ),
        pytest.param(
            "5:cpu:/\n4:memory:/",
            ["/ {}/cpu rw - cgroup cgroup rw,cpu", "/ {}/memory rw - cgroup cgroup rw,memory"],
            {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000, "memory/memory.limit_in_bytes": 2**63},
            64,
            512 * GB,
            id="no limits",
        ),
    ],
)
def test_control_groups(large_machine, membership, mounts, files, cores, memory):
    mountinfo = "\n".join(f"30 20 0:25 {mount.format(Path.cwd())}" for mount in mounts)
    for name, text in (files | {"process/cgroup": membership, "process/mountinfo": mountinfo}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(f"{text}\n")
    assert (machine.cores(), quotas.total_memory()) == (cores, memory)


@pytest.mark.parametrize(
    ("variables", "cores", "memory"),
    [
        ({"OMP_NUM_THREADS": "1"}, 1, 512 * GB),
        ({"OMP_NUM_THREADS": "4,2", "NUMBA_NUM_THREADS": "many", "NSLOTS": "0"}, 4, 512 * GB),
        ({"SLURM_CPUS_PER_TASK": "8", "SLURM_MEM_PER_NODE": "1024"}, 8, 2**30),
        ({"SLURM_CPUS_ON_NODE": "4", "SLURM_MEM_PER_CPU": "1024"}, 64, 2**32),
    ],
)
def test_variables_of_the_user_and_of_a_batch_job(large_machine, monkeypatch, variables, cores, memory):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert (machine.cores(), quotas.total_memory()) == (cores, memory)


def test_a_job_beyond_the_limit_is_refused(monkeypatch, capsys):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "200")
    status, _, err = run(capsys, "solve gyroid --f 0.4 --chiN 12 --grid 192")
    assert status == 2 and "this process can have 0.2 GB" in err


def test_threads_share_the_memory_and_a_large_call_runs_alone(monkeypatch):
    monkeypatch.setattr(allowance, "total_memory", lambda: GB)

    def allocate(size):
        machine.require_memory(size, "This", "")
        return machine.memory()

    with symrpa.threads(2):
        assert machine.parallel_map(allocate, [0.1 * GB, 0.7 * GB, 0.1 * GB]) == [GB / 2, GB, GB / 2]
        with pytest.raises(symrpa.InputError, match="can have 1.0 GB"):
            machine.parallel_map(allocate, [0.1 * GB, 2 * GB])


def test_after_an_error_the_other_threads_stop_at_their_next_batch():
    under_way, stopped = threading.Event(), threading.Event()

    def work(fails):
        if fails:
            under_way.wait()
            raise KeyboardInterrupt
        try:
            under_way.set()
            for _ in range(60_000):
                machine.parallel_map(time.sleep, [0.01])
        except BaseException:
            stopped.set()
            raise

    with symrpa.threads(2), pytest.raises(KeyboardInterrupt):
        machine.parallel_map(work, [True, False])
    assert stopped.is_set()


def test_idle_threads_help_with_nested_maps_and_never_exceed_their_number():
    lock, busy, most = threading.Lock(), set(), [0]
    meeting = threading.Barrier(3)

    def inner(n):
        with lock:
            busy.add(threading.get_ident())
            most[0] = max(most[0], len(busy))
        meeting.wait(timeout=60)  # passes only if three threads are in the one inner map
        with lock:
            busy.remove(threading.get_ident())
        return n * n

    with symrpa.threads(3):
        found = machine.parallel_map(lambda count: machine.parallel_map(inner, range(count)), [0, 30, 0, 0])
    assert found == [[], [n * n for n in range(30)], [], []] and most == [3]


@pytest.mark.parametrize("count", [2, 5, 16])
def test_deeply_nested_maps_give_every_result_and_the_first_error(count):
    def total(depth):
        return sum(machine.parallel_map(total, [depth - 1] * 3)) if depth else 1

    def fail(n):
        total(3 if n == 2 else 0)
        if n >= 2:
            raise ValueError(n)

    with symrpa.threads(count):
        assert total(6) == 3**6
        with pytest.raises(ValueError, match="^2$"):
            machine.parallel_map(fail, range(8))


GUEST = """
import logging, os, signal, sys, warnings
import h5py, matplotlib.figure, numba, numpy, scipy.optimize, seekpath, spglib, threadpoolctl  # some add filters
from numba.core import event

def process():
    ours = logging.getLogger("symrpa")
    return {
        "warnings": (list(warnings.filters), warnings.showwarning),
        "logging": (list(logging.root.handlers), logging.root.level, list(ours.handlers), ours.level),
        "Numba's settings": {name: value for name, value in vars(numba.config).items() if name.isupper()},
        "Numba's listeners": sum(map(len, event._registered.values())),
        "BLAS": [x["num_threads"] for x in threadpoolctl.threadpool_info() if x["user_api"] == "blas"],
        "NumPy": (numpy.geterr(), numpy.get_printoptions(), numpy.random.get_state()[1].tolist()),
        "Matplotlib": dict(dict.items(matplotlib.rcParams)),
        "others": (dict(os.environ), signal.getsignal(signal.SIGINT), sys.excepthook, sys.unraisablehook),
    }

numba.njit(lambda: 0)()
threadpoolctl.threadpool_limits(3)
before = process()

import symrpa, symrpa.cli
with symrpa.threads(2):
    state = symrpa.solve(symrpa.diblock(0.4, 13), "bcc", grid=12, steps=10)
    symrpa.bands(state, points=8, count=2).save("bands.png")
    symrpa.modes(state, "H", 2, method="dense")
    assert symrpa.cli.main("solve gyroid --f 0.4 --chiN 12 --grid 30".split()) == 2
for name, value in process().items():
    assert value == before[name], name

@numba.experimental.jitclass([("x", numba.float64)])
class Own:
    def __init__(self):
        self.x = 2.0

made = {}
exec("def twice(x): return 2 * x", made)
print(numba.njit(made["twice"])(Own().x))
"""


def test_the_process_is_left_as_it_was_found():
    assert python("-c", GUEST).stdout == "4.0\n"


def test_beside_a_large_array():
    """LLVM aborts the process if the array comes to lie between a function's code and its constants."""
    code = "import numpy, symrpa.kernels.functions as lines\nlarge = []\nfor n in range(16, 66, 2):\n"
    code += "    if n < 24: large.append(numpy.empty(3 * 10**9, numpy.uint8))\n"
    code += "    print(lines.line_function(n, 0, float))"
    assert len(set(python("-c", code).stdout.split())) == 25


SOLVE = "import symrpa; print(symrpa.solve(symrpa.diblock(0.5, 12), 'lamellar', grid=16, steps=20).free_energy)"


@posix
@pytest.mark.slow
def test_a_full_or_damaged_cache_is_a_miss():
    expected, cache = diblock("lamellar", 0.5, 12, grid=16, steps=20).free_energy, str(Path("cache").resolve())
    full_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)); "
    for start, damaged in ((full_disk, ""), ("", ""), ("", "*.nbc"), ("", "*.*")):
        paths = [path for path in Path(cache).rglob(damaged) if path.is_file()] if damaged else []
        assert paths or not damaged
        for path in paths:
            path.write_bytes(b"")
        assert float(python("-c", start + SOLVE, NUMBA_CACHE_DIR=cache).stdout) == pytest.approx(expected, abs=1e-10)
    assert not list(Path(cache).rglob("*.partial"))


ON_PLAIN_LOOPS = """
import symrpa
state = symrpa.solve(symrpa.diblock(0.4, 13), "hexagonal", grid=12, steps=20)
diagram = symrpa.bands(state, [[0.1, 0.2], [0.3, 0.1]], 4, 2, method="iterative", tol=1e-5)
print(state.free_energy, *diagram.eigenvalues.flat)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "breakage",
    [
        pytest.param("from symrpa.kernels import nodes; del nodes._Points.times", id="no vector code"),
        pytest.param("from symrpa.kernels import functions; functions.llvm = None", id="no MCJIT"),
    ],
)
def test_plain_loops_stand_in_with_one_warning(breakage):
    done = python("-c", breakage + ON_PLAIN_LOOPS, NUMBA_CACHE_DIR=str(Path("cache").resolve()))
    state = diblock("hexagonal", 0.4, 13, grid=12, steps=20)
    energy, *values = map(float, done.stdout.split())
    assert energy == pytest.approx(state.free_energy, abs=1e-10) and done.stderr.count("Plain loops") == 1
    dense = symrpa.bands(state, [[0.1, 0.2], [0.3, 0.1]], 4, 2, method="dense")
    assert values == pytest.approx(dense.eigenvalues.ravel(), abs=1e-4)


def test_without_the_compiler():
    done = python("-m", "symrpa", "solve", "lam", "--f", 0.5, "--chiN", 12, status=2, NUMBA_DISABLE_JIT="1")
    assert done.stderr.endswith("unset it.\n") and "Traceback" not in done.stderr


def test_progress_in_a_log_file_is_plain_lines_with_the_latest_text(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "STATUS_SECONDS", -math.inf)
    log = logging.getLogger("symrpa.any")
    with progress.shown():
        log.info("Searching", extra={"total": 4})
        log.info("Searching; lowest so far [%.2f]", 0.25, extra={"advance": 1})
        log.info("Searching; lowest so far [%.2f]", 0.12, extra={"advance": 0.5})
        log.info("Refining", extra={"advance": 0.5, "total": 8})
    err = capsys.readouterr().err
    assert "\x1b" not in err and [line.partition(", about")[0] for line in err.splitlines()] == [
        "Searching",
        "Searching; lowest so far [0.25]: 1 of 4",
        "Searching; lowest so far [0.12]: 38%",
        "Refining: 2 of 8",
    ]


@pytest.mark.parametrize(("elapsed", "left"), [(10, "30 s"), (100, "5 min"), (3600, "3 h")])
def test_the_time_left_goes_by_the_pace_so_far(elapsed, left):
    task = SimpleNamespace(total=4, completed=1, elapsed=elapsed, fields={"is_open": False})
    assert progress._TimeLeftColumn().render(task).plain == f"about {left} remaining"
    task.fields["is_open"] = True
    assert progress._TimeLeftColumn().render(task).plain == ""


NEVER_RETURNS = """
import random, sys, threading, numba, symrpa.cli.commands

@numba.njit("void(int64)", nogil=True)
def kernel(n):
    while n:
        n = random.randint(1, 9)

def command(_):
    with symrpa.io.files.replacing("precious") as temporary:
        temporary.write_text("half of it")
        threading.Timer(0.1, print, ["under way"], {"flush": True}).start()
        kernel(1)

symrpa.cli.commands.run = command
sys.exit(symrpa.cli.main())
"""


@posix
def test_ctrl_c_ends_a_command_that_is_deep_in_a_kernel():
    Path("precious").write_text("as it was")
    process = started("-c", NEVER_RETURNS, "phases")
    assert process.stdout.readline() == "under way\n"
    os.killpg(process.pid, signal.SIGINT)
    assert finished(process, 130).stderr == "symrpa: interrupted.\n"
    assert [path.read_text() for path in Path().iterdir()] == ["as it was"]


HOLDS_THE_LOCK = """
import collections, functools, itertools, operator, os, sys, symrpa.cli.commands

def command(_):
    steps = [functools.partial(os.write, 1, b"under way\\n"), functools.partial(sum, itertools.repeat(0))]
    collections.deque(map(operator.call, steps))  # all in C, and like SciPy's LAPACK it never lets a thread run

symrpa.cli.commands.run = command
sys.exit(symrpa.cli.main())
"""


@posix
def test_ctrl_c_ends_a_command_in_which_no_thread_can_run():
    process = started("-c", HOLDS_THE_LOCK, "phases")
    assert process.stdout.readline() == "under way\n"
    os.killpg(process.pid, signal.SIGINT)
    assert finished(process, -signal.SIGTERM).stderr == "symrpa: interrupted.\n"
