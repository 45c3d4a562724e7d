"""One function for each command, from its options to its result. A command imports only what it needs."""

import itertools
import re
from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import symrpa

from ..errors import InputError, suggestion, whole
from ..io.files import PICTURES, SUFFIXES, check_output
from ..result import Result, rows
from ..scft.state import DEFAULT_TOL, LARGEST_TOL
from ..titles import sample_rows
from .cluster import cluster
from .sources import job_for, phase_for, state_for
from .values import Range, checked_number, read_range, wavevector

JOB_FORMATS = ("pscf", "pscfpp")
LONGEST_STEM = 60  # letters of a phase in the name of a default picture


class Savable(Protocol):
    """A result, or anything else that writes itself to a file."""

    def save(self, path: str) -> None: ...


class Outcome(NamedTuple):
    """What to print, as JSON or as text, and the files still to write."""

    data: dict[str, Any]
    text: str
    files: Sequence[tuple[str, Savable]]


def run(options: Namespace) -> Outcome:
    """Carry out the command."""
    if options.command == "phases":
        return _phases()
    if options.command not in ("export", "sweep", "diagram", "discover"):
        for path in options.output:
            check_output(path)
    with symrpa.threads(options.threads):
        return COMMANDS[options.command](options)


def _outcome(result: Result, outputs: Sequence[str]) -> Outcome:
    return Outcome(result.to_dict(), repr(result), [(path, result) for path in outputs])


def _count(text: str) -> int:
    return whole(checked_number(text, "--count"), "--count")


def _picture(options: Namespace, phase: str, kind: str) -> list[str]:
    """The outputs; if there is none, a picture under a name that is still free."""
    if options.output or options.json:
        return options.output
    stem = f"{re.sub(r'[^A-Za-z0-9]+', '-', phase).strip('-')[:LONGEST_STEM]}-{kind}"
    names = itertools.chain([f"{stem}.png"], (f"{stem}-{n}.png" for n in itertools.count(2)))
    return [next(name for name in names if not Path(name).exists())]


def _listed(modes: Sequence["symrpa.Mode"], n: int) -> "symrpa.Mode":
    if not 1 <= n <= len(modes):
        raise InputError(f"There is no mode {n}: the list has {len(modes)}, counted from 1.")
    return modes[n - 1]


def _solve(options: Namespace) -> Outcome:
    return _outcome(state_for(job_for(options)), options.output)


def _modes(options: Namespace) -> Outcome:
    k, count = wavevector(options.k), None if options.count == "all" else _count(options.count or "8")
    choice = {
        "method": options.method,
        "symmetry": not options.no_symmetry,
        "irrep": options.irrep,
        "subgroup": options.subgroup,
    }
    result = symrpa.modes(state_for(job_for(options)), k, count, **choice)
    if options.describe is None:
        return _outcome(result, options.output)
    anatomy = symrpa.describe(_listed(result.modes, options.describe))
    files = [(path, anatomy if Path(path).suffix.lower() in PICTURES else result) for path in options.output]
    return Outcome(result.to_dict() | {"anatomy": anatomy.to_dict()}, f"{result!r}\n{anatomy!r}", files)


def _bands(options: Namespace) -> Outcome:
    from .response import eval_paths, response_line

    job, count = job_for(options), _count(options.count) if options.count else None
    line = response_line(options, job)
    evals = eval_paths(options, job, line) if line else []
    with cluster(options.scheduler) as executor:
        if line:
            result = line.bands(state_for(job), count, options.method, executor)
        else:
            choice = {"method": options.method, "symmetry": not options.no_symmetry, "executor": executor}
            if options.points is not None:
                choice["points"] = options.points
            result = symrpa.bands(state_for(job), options.path, count=count, **choice)
    is_one_k = not result.distance[-1]  # which makes no diagram
    outputs = options.output if is_one_k else _picture(options, result.state.phase, "bands")
    files: list[tuple[str, Savable]] = [(path, result) for path in outputs]
    if line:
        files += [(path, line.eval_file(result, n)) for n, path in enumerate(evals)]
    return Outcome(result.to_dict(), f"{result.state!r}\n{result!r}", files)


def _stability(options: Namespace) -> Outcome:
    return _outcome(symrpa.stability(state_for(job_for(options))), options.output)


class _Job(NamedTuple):
    """A state that saves itself as a job for PSCF."""

    state: symrpa.State
    to: str

    def save(self, path: str) -> None:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        symrpa.export(self.state, self.to, path)


def _check_export(options: Namespace) -> None:
    if options.export:
        to, folder = options.export
        if to not in JOB_FORMATS:
            raise InputError(f"--export takes a program and then a folder. {suggestion(to, JOB_FORMATS)}")
        if Path(folder).is_file():
            raise InputError(f"--export needs a folder, and {folder} is a file: choose another name.")


def _with_jobs(outcome: Outcome, options: Namespace, states: Mapping[str, symrpa.State]) -> Outcome:
    """The outcome, with a job for each ordered state in the subfolder of its name if --export asks for them."""
    if not options.export:
        return outcome
    to, folder = options.export
    jobs = [(str(Path(folder, name)), _Job(state, to)) for name, state in states.items() if state.ordered]
    return outcome._replace(files=[*outcome.files, *jobs])


def _first_step(options: Namespace) -> dict[str, Any]:
    limit = {} if options.max_cells is None else {"max_cells": whole(options.max_cells, "--max-cells")}
    return {"k": options.k and wavevector(options.k), "irrep": options.irrep} | limit


def _identify(options: Namespace) -> Outcome:
    _check_export(options)
    result = symrpa.identify(state_for(job_for(options)))
    return _with_jobs(_outcome(result, options.output), options, {"": result.state})


def _descend(options: Namespace) -> Outcome:
    _check_export(options)
    choice = _first_step(options)
    result = symrpa.descend(state_for(job_for(options)), mode=options.mode, direction=options.direction, **choice)
    return _with_jobs(
        _outcome(result, options.output), options, {f"stage-{n}": stage.state for n, stage in enumerate(result.stages)}
    )


def _barrier(options: Namespace) -> Outcome:
    _check_export(options)
    choice = _first_step(options)
    result = symrpa.barrier(state_for(job_for(options)), toward=options.toward, **choice)
    states: dict[str, symrpa.State] = {}
    for n, route in enumerate(result.routes, 1):
        states |= {f"saddle-{n}": route.saddle, f"beyond-{n}": route.leads_to}
    return _with_jobs(_outcome(result, options.output), options, states)


def _spinodal(options: Namespace) -> Outcome:
    ends = [x for x in (options.start, options.stop) if x is not None]
    if len(ends) == 1 or (ends and len(options.vary.split()) > 2):
        raise InputError("Give the range once: as --vary NAME FROM TO, or with both --from and --to.")
    varying = Range(options.vary, ends[0], ends[1], None) if ends else read_range(options.vary, "--vary", False)
    span = varying.name, varying.start, varying.stop
    watch = {"k": options.k and wavevector(options.k), "fold_only": options.fold_only}
    if options.against and (options.along or any(watch.values())):
        raise InputError("--against compares free energies, and goes with none of --k, --fold-only and --along.")
    along = options.along and read_range(options.along, "--along", is_counted=True)
    second = {along.name: along.values} if along else {}
    job = job_for(options, {span[0]: span[1]} | {name: values[0] for name, values in second.items()})
    if options.against:  # `crossing` finds the resolution that free energies need, so rough states will do
        tol = job.tol or (job.phase.settings.tol if isinstance(job.phase, symrpa.State) else DEFAULT_TOL)
        rough = job.solve(tol=LARGEST_TOL)
        rival = symrpa.solve(rough.melt, options.against, core=job.core, steps=job.steps, tol=LARGEST_TOL)
        return _outcome(symrpa.crossing(rough, rival, *span, tol=tol), options.output)
    state = state_for(job)
    if second:
        name, values = second.popitem()
        return _outcome(symrpa.spinodal_curve(state, *span, name, values, **watch), options.output)
    return _outcome(symrpa.spinodal(state, *span, **watch), options.output)


def _elastic(options: Namespace) -> Outcome:
    result = symrpa.elastic(state_for(job_for(options)), temperature=options.temperature, volume=options.volume)
    return _outcome(result, options.output)


def _scatter(options: Namespace) -> Outcome:
    if options.q and (options.beam or options.q_max):
        raise InputError("--q asks for single wavevectors, and goes with neither --beam nor --q-max.")
    contrast = None
    if options.contrast:
        pairs = [entry.rpartition("=") for entry in options.contrast]
        if not all(name for name, _, _ in pairs) or len({name for name, _, _ in pairs}) < len(pairs):
            raise InputError("--contrast takes one entry for each monomer type, such as A=1 B=0.")
        contrast = {name: checked_number(value, f"The contrast of {name}") for name, _, value in pairs}
    shared = {"contrast": contrast, "b": options.b, "N": options.N, "assume_stable": options.assume_stable}
    state = state_for(job_for(options))
    if options.q:
        return _outcome(symrpa.scatter(state, options.q, **shared), options.output)
    if options.beam:
        result = symrpa.detector(state, options.beam, options.q_max, **shared)
    else:
        result = symrpa.powder(state, options.q_max, **shared)
    return _outcome(result, _picture(options, state.phase, result.kind))


def _files_and_folder(options: Namespace) -> tuple[list[str], str | None]:
    """The outputs of a command that stores its work."""
    files = [path for path in options.output if Path(path).suffix.lower() in SUFFIXES and not Path(path).is_dir()]
    folders = [path for path in options.output if path not in files]
    if len(folders) > 1:
        raise InputError(f"A {options.command} takes one folder, not {' and '.join(folders)}.")
    for path in files:
        if not folders or Path(path).parent != Path(folders[0]):
            check_output(path)
    return files, folders[0] if folders else None


def _sweep(options: Namespace) -> Outcome:
    ranges = [read_range(text, "--vary", is_counted=True) for text in options.vary]
    (files, folder), vary = _files_and_folder(options), {each.name: each.values for each in ranges}
    if len(vary) < len(options.vary):
        raise InputError("A sweep takes each parameter once.")
    job = job_for(options, {name: values[0] for name, values in vary.items()})
    given = job.arguments()
    melt, phases = given.pop("melt"), [given.pop("phase"), *map(phase_for, options.also)]
    with cluster(options.scheduler) as executor:
        result = symrpa.sweep(melt, phases, vary, task=options.task, output=folder, executor=executor, **given)
    summaries = ["results.csv", "results.png"] if len(vary) <= 2 else ["results.csv"]
    outcome = _outcome(result, files + [str(Path(folder) / name) for name in summaries if folder])
    if melt.sample:
        return outcome._replace(text=f"{outcome.text}\n{rows('At the first point', sample_rows(melt))}")
    return outcome


def _diagram(options: Namespace) -> Outcome:
    ranges = [read_range(text, "--vary", is_counted=False) for text in options.vary]
    vary = {each.name: (each.start, each.stop) for each in ranges}
    if len(vary) != 2 or len(options.vary) != 2:
        raise InputError("A diagram takes --vary twice, for two different parameters.")
    files, folder = _files_and_folder(options)
    given = job_for(options, {name: sum(ends) / 2 for name, ends in vary.items()}).arguments()
    melt, first = given.pop("melt"), given.pop("phase")
    phases = [*([] if first is None else [first]), *map(phase_for, options.also)]
    given |= {"tol": options.tol, "limits": options.limits, "discover": options.discover}  # not the job file's tol
    with cluster(options.scheduler) as executor:
        result = symrpa.diagram(melt, phases, vary, output=folder, executor=executor, **given)
    if folder:
        return _outcome(result, files + [str(Path(folder) / f"results.{kind}") for kind in ("csv", "json", "png")])
    return _outcome(result, _picture(options, "phase", "diagram"))


def _discover(options: Namespace) -> Outcome:
    _check_export(options)
    (files, folder), job = _files_and_folder(options), job_for(options)
    given = {name: x for name in ("tries", "seed", "count", "max_domains") if (x := getattr(options, name)) is not None}
    with cluster(options.scheduler) as executor:
        result = symrpa.discover(job.melt, blind=options.blind, tol=job.tol, output=folder, executor=executor, **given)
    outputs = files + [str(Path(folder) / f"results.{kind}") for kind in ("csv", "json", "png")] if folder else None
    states = {f"phase-{n}": find.state for n, find in enumerate(result.phases, 1)}
    return _with_jobs(_outcome(result, outputs or _picture(options, "discovered", "phases")), options, states)


def _export(options: Namespace) -> Outcome:
    from ..landscape.perturbations import listed_mode

    if len(options.output) != 1:
        raise InputError("export needs one --output: the folder of the job, or the file.")
    source: symrpa.State | symrpa.Mode = (state := state_for(job_for(options)))
    if options.mode is not None:
        source = mode = listed_mode(state, wavevector(options.k), whole(options.mode, "--mode"))
        if options.to in JOB_FORMATS:
            source = symrpa.displace(mode, options.amplitude, whole(options.superposition, "--superposition") - 1)
    symrpa.export(source, options.to, options.output[0])
    what = f"{source.phase} ({source.group.symbol})" if isinstance(source, symrpa.State) else repr(source)
    return Outcome(state.to_dict() | {"output": options.output[0]}, f"Wrote {options.output[0]}: {what}", [])


def _phases() -> Outcome:
    known = [
        (name, phase.group.symbol, phase.description, list(phase.aliases)) for name, phase in symrpa.phases().items()
    ]
    known.append(("disordered", "", "the homogeneous melt", ["dis"]))
    lines = [
        f"{name:20} {group:9} {text}" + (f" (also {', '.join(other)})" if other else "")
        for name, group, text, other in known
    ]
    entries = [dict(zip(("name", "group", "description", "aliases"), entry, strict=True)) for entry in known]
    return Outcome({"phases": entries}, "\n".join(lines), [])


COMMANDS = {
    "discover": _discover,
    "solve": _solve,
    "modes": _modes,
    "bands": _bands,
    "stability": _stability,
    "identify": _identify,
    "descend": _descend,
    "barrier": _barrier,
    "spinodal": _spinodal,
    "elastic": _elastic,
    "scatter": _scatter,
    "sweep": _sweep,
    "diagram": _diagram,
    "export": _export,
}
