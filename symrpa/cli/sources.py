"""From SOURCE and the options that all commands share to a job."""

import dataclasses
import os
import re
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path

import symrpa

from ..entries import spelled
from ..errors import InputError
from ..io.files import is_stored
from ..io.job import NO_PHASE, Job
from ..parameters import parameter_name, varied
from ..structures.phases import find_phase


def job_for(options: Namespace, varying: Mapping[str, float] | None = None) -> Job:
    """The job that the command line asks for. `varying` holds first values of the parameters that it varies."""
    given = {name: value for name in ("f", "chiN") if (value := getattr(options, name)) is not None}
    if options.source and _is_file(options.source):
        job = _file_job(options)
    else:
        job = _diblock_job(options, given, varying or {})
    is_diagram = options.command == "diagram"  # which may have its phases from elsewhere, and has its own first melt
    if job.phase is None and options.command != "discover" and not is_diagram:
        raise InputError(f"{options.source}: {NO_PHASE}")
    # A state is followed from where it is, by the analysis itself.
    changes = given | ({} if isinstance(job.phase, symrpa.State) or is_diagram else dict(varying or {}))
    changes = {parameter_name(job.melt, name): value for name, value in changes.items()}
    overrides = {
        name: value for name in ("core", "grid", "steps", "tol") if (value := getattr(options, name)) is not None
    }
    if "core" in overrides:
        overrides["core"] = spelled(overrides["core"], job.melt.monomers)
    return dataclasses.replace(job, melt=varied(job.melt, changes) if changes else job.melt, **overrides)


def state_for(job: Job) -> symrpa.State:
    """The job's solution. A saved state of which nothing new is asked is used as it is."""
    if isinstance(job.phase, symrpa.State) and job == Job(job.phase.melt, job.phase):
        return job.phase
    return job.solve()


def phase_for(source: str) -> str | symrpa.State:
    """A phase's name as it is, or the state in a file."""
    return _stored_state(source) if _is_file(source) else source


def _numbered(source: str) -> tuple[str, int | None]:
    """The path and the number of found.h5:2."""
    match = re.fullmatch(r"(.+):(\d{1,9})", source)
    if match and not os.path.exists(source) and os.path.exists(match[1]):  # noqa: PTH110 (this form never raises)
        return match[1], int(match[2])
    return source, None


def _stored_state(source: str) -> symrpa.State:
    path, number = _numbered(source)
    stored = symrpa.load(path)
    if number is not None:
        finds = [find.state for find in getattr(stored, "phases", ()) if hasattr(find, "state")]
        finds += getattr(stored, "finds", ())  # those of a diagram
        if not 1 <= number <= len(finds):
            raise InputError(f"There is no phase {number} in {path}: it has {len(finds)} that `discover` found.")
        return finds[number - 1]
    if isinstance(stored, symrpa.State):
        return stored
    if (state := getattr(getattr(stored, "mode", None) or stored, "state", None)) is None:
        raise InputError(f"{path} holds many states, not one: name a saved state, or a file in a sweep's points/.")
    return state


def _is_file(source: str) -> bool:
    if os.path.isfile(source) or _numbered(source)[1] is not None:  # noqa: PTH113
        return True
    try:
        find_phase(source.rpartition(":")[0] or source)  # a core may follow the colon
    except InputError:
        if os.path.isdir(source):  # noqa: PTH112
            return True
        if any(mark in source for mark in "./\\"):
            raise InputError(f"There is no file {source}.") from None
        raise
    return False


def _diblock_job(options: Namespace, given: dict[str, float], varying: Mapping[str, float]) -> Job:
    example = symrpa.diblock(0.5, 10)
    values = given | {parameter_name(example, name).removesuffix(".A-B"): value for name, value in varying.items()}
    if missing := [f"--{name}" for name in ("f", "chiN") if name not in values]:
        what = "A phase name stands for" if options.source else "Without a SOURCE the melt is"
        raise InputError(f"{what} a diblock, which needs {' and '.join(missing)}. Other melts take a TOML file.")
    if options.field:
        raise InputError("--field goes with a PSCF job or a TOML file, not with a phase name.")
    return Job(symrpa.diblock(values["f"], values["chiN"]), options.source)


def _file_job(options: Namespace) -> Job:
    name, number = _numbered(options.source)
    path = Path(name)
    if any(Path(output).resolve() == path.resolve() for output in options.output):
        raise InputError(f"The output would overwrite the source {path}: choose another name.")
    if number is None and not is_stored(path):
        return symrpa.read_job(path, options.field)
    if options.field:
        raise InputError("--field goes with a PSCF job or a TOML file; a saved state has its own.")
    state = _stored_state(options.source)
    return Job(state.melt, state)
