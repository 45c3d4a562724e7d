"""What the hardware, a container, a batch system and the user's environment allow this process."""

import contextlib
import functools
import math
import os
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

OWN_PROCESS = Path("/proc/self")

# The user's own limits, then those of Slurm, PBS, Grid Engine and LSF.
CORE_VARIABLES = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "SLURM_CPUS_PER_TASK", "NCPUS", "NSLOTS", "LSB_DJOB_NUMPROC")
MEBIBYTE = 2**20  # Slurm's unit


def least_of(variables: Iterable[str]) -> float:
    """The least positive count among these environment variables, or infinity. Of a list such as "4,2", the first."""
    texts = (os.environ.get(name, "").partition(",")[0].strip() for name in variables)
    return min((int(text) for text in texts if text.isdecimal() and int(text) > 0), default=math.inf)


def cores() -> int:
    """The cores that this process may use."""
    present = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return int(min(present, _core_quota(OWN_PROCESS), least_of(CORE_VARIABLES)))


def total_memory() -> float:
    """The bytes that this process and its workers can have together."""
    slurm_cores = least_of(["SLURM_CPUS_ON_NODE"])
    slurm = min(least_of(["SLURM_MEM_PER_NODE"]), least_of(["SLURM_MEM_PER_CPU"]) * slurm_cores) * MEBIBYTE
    return min(_physical_memory(), _memory_quota(OWN_PROCESS), slurm)


def address_space() -> float:
    """The bytes that `ulimit` allows each process."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=math.inf)


@functools.cache
def _physical_memory() -> float:
    try:
        return float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        import psutil

        return float(psutil.virtual_memory().total)


def _words(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").split()
    except OSError:
        return []


def _control_groups(process: Path, controller: str) -> Iterator[Path]:
    """The folders of the process's control group and of those above it, whose limits all hold.

    Version 1 of cgroups has a tree for each controller. Version 2 has one tree, which is listed without a name.
    """
    try:
        memberships = (process / "cgroup").read_text(errors="replace")
        mounts = (process / "mountinfo").read_text(errors="replace")
    except OSError:
        return
    groups: dict[str, Path] = {}
    for controllers, group in re.findall(r"^\d+:([^:\n]*):(.*)$", memberships, re.MULTILINE):
        groups |= dict.fromkeys(controllers.split(","), Path(group))
    mounted = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$"
    for root, place, version, options in re.findall(mounted, mounts, re.MULTILINE):
        tree = "" if version == "cgroup2" else controller
        if tree in groups and (version == "cgroup2" or controller in options.split(",")):
            # A container may have only its own part of the tree mounted.
            below = groups[tree].relative_to(root) if groups[tree].is_relative_to(root) else Path()
            yield from (Path(place) / folder for folder in (below, *below.parents))


@functools.cache
def _core_quota(process: Path) -> float:
    """The processor time that the control groups allow, in cores, rounded up."""
    least = math.inf
    for folder in _control_groups(process, "cpu"):
        words = _words(folder / "cpu.max") or _words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us")
        with contextlib.suppress(ValueError):  # no limit is written as "max" or -1
            quota, period = map(int, words)
            if quota > 0 and period > 0:
                least = min(least, math.ceil(quota / period))
    return least


@functools.cache
def _memory_quota(process: Path) -> float:
    """The bytes that the control groups allow."""
    words = (
        word
        for folder in _control_groups(process, "memory")
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes")
        for word in _words(folder / name)
    )
    return min((int(word) for word in words if word.isdecimal()), default=math.inf)
