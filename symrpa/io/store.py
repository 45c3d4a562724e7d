"""The folder of a sweep or a diagram: job.json says what it is, and each finished part is one HDF5 file."""

import dataclasses
import hashlib
import itertools
import json
import logging
import math
from pathlib import Path
from typing import Any

import numpy as np

from spacegroups import SpaceGroup

from ..errors import InputError
from ..maps.table import Sweep
from ..melt import Melt
from ..parameters import varied
from ..scft.state import State
from . import hdf5
from .files import PathLike, read_text, replacing

log = logging.getLogger(__name__)

VERSION = 1
RESULTS = "results.h5"  # in the folder of a finished diagram or search
KINDS = {"diagram": "diagram", "discover": "search"}  # by task; any other is a sweep
ROUNDING, SOLVED_CELL = 1e-10, 1e-4  # relative: how far two runs differ in a number, and in a cell that they solve for
SPELLED_OUT = 10  # an array of fewer numbers stands in job.json as it is, and a larger one as its hash


def _plain(value: Any) -> Any:
    """What identifies a value in job.json."""
    if isinstance(value, np.ndarray):
        if value.size < SPELLED_OUT:
            return value.tolist()
        return hashlib.sha256(np.ascontiguousarray(value, float).data).hexdigest()
    if isinstance(value, State):
        return {key: getattr(value, key) for key in ("phase", "melt", "cell", "w", "settings")}
    return hdf5.arguments(value) if dataclasses.is_dataclass(value) or isinstance(value, SpaceGroup) else value.item()


def _agrees(stored: Any, wanted: Any, tolerance: float = ROUNDING) -> bool:
    """Whether two parts of a job are the same, but for what another processor would compute otherwise.

    A state is told by its melt, its phase and its cell. Its fields differ in their last digits, and so in their hash.
    """
    if isinstance(stored, dict) and isinstance(wanted, dict):
        is_state = "w" in wanted and "settings" in wanted
        return stored.keys() == wanted.keys() and all(
            _agrees(stored[key], wanted[key], SOLVED_CELL if is_state and key == "cell" else tolerance)
            for key in wanted
            if not (is_state and key == "w")
        )
    if isinstance(stored, list) and isinstance(wanted, list):
        return len(stored) == len(wanted) and all(
            _agrees(*pair, tolerance) for pair in zip(stored, wanted, strict=True)
        )
    if isinstance(stored, float) and isinstance(wanted, float):
        return math.isclose(stored, wanted, rel_tol=tolerance, abs_tol=ROUNDING**1.5)
    return bool(stored == wanted)


def read_folder_job(folder: PathLike) -> dict[str, Any]:
    """What job.json says."""
    try:
        job = json.loads(read_text(Path(folder) / "job.json"))
    except (ValueError, RecursionError):
        job = None
    if not isinstance(job, dict) or not all(key in job for key in ("version", "phases", "axes", "task")):
        raise InputError(f"{folder} has no readable job.json, so it is not the folder of a sweep or a diagram.")
    if (version := job["version"]) != VERSION:
        raise InputError(f"{folder} has format version {version}, from a newer symrpa: upgrade.")
    return job


def claim_folder(folder: PathLike, job: dict[str, Any], kind: str, inner: str) -> Path:
    """The `inner` folder for the parts of a job. It is made if `folder` is new or empty; another job's is refused."""
    text, path = json.dumps({"version": VERSION} | job, default=_plain, indent=1), Path(folder)
    try:
        path.mkdir(parents=True, exist_ok=True)
        if not (path / "job.json").exists():
            if any(not entry.name.startswith(".") for entry in path.iterdir()):
                raise InputError(f"{folder} holds other files: give a new or empty folder for the {kind}.")
            with replacing(path / "job.json") as temporary:
                temporary.write_text(text + "\n", encoding="utf-8")
        stored = read_folder_job(path)
        if differing := [key for key, value in json.loads(text).items() if not _agrees(stored.get(key), value)]:
            held = KINDS.get(str(stored["task"]), "sweep")
            raise InputError(f"{folder} holds a {held} with other {' and '.join(differing)}: give another folder.")
        (path / inner).mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot use {folder} as the folder of the {kind}: {error.strerror}.") from None
    return path / inner


class Store:
    """Reads and writes the points of one job."""

    def __init__(self, folder: PathLike) -> None:
        self.folder, self.job = Path(folder), read_folder_job(folder)

    @classmethod
    def open(
        cls,
        folder: PathLike,
        melt: Melt,
        sources: dict[str, Any],
        axes: dict[str, list[float]],
        task: str,
        options: Any,
    ) -> "Store":
        """The store of this job, which is made if the folder is new or empty. Any other folder is refused."""
        first = varied(melt, {name: values[0] for name, values in axes.items()})
        job = {"melt": first, "phases": list(sources.items()), "axes": list(axes.items())}
        claim_folder(folder, job | {"task": task, "options": options}, "sweep", "points")
        return cls(folder)

    def _path(self, n: int) -> Path:
        return self.folder / "points" / f"{n:06d}.h5"

    def records(self) -> dict[int, dict[str, Any]]:
        """The finished points, by number. A damaged one counts as not finished."""
        records = {}
        for path in sorted((self.folder / "points").glob("[0-9]" * 6 + "*.h5")):
            if not path.stem.isdecimal():  # a copy that the user made
                continue
            try:
                records[int(path.stem)] = hdf5.read(path, skip="state").record
            except (hdf5.DamagedFile, AttributeError):
                log.warning("%s is damaged and does not count as finished.", path)
        return records

    def state(self, n: int) -> State | None:
        """The state of a finished point, if it converged."""
        return hdf5.read(self._path(n)).state

    def write(self, n: int, record: dict[str, Any], state: State | None) -> None:
        """Store one point, whole or not at all."""
        hdf5.write(hdf5.StoredPoint(record, state), self._path(n))

    def sweep(self) -> Sweep:
        """All that is stored, with the missing points as "pending"."""
        axes, names, records = dict(self.job["axes"]), tuple(name for name, _ in self.job["phases"]), self.records()
        grid = enumerate(itertools.product(names, *axes.values()))
        pending = {
            n: {"status": "pending", "phase": name, "parameters": dict(zip(axes, x, strict=True))}
            for n, (name, *x) in grid
        }
        return Sweep(names, axes, self.job["task"], tuple((pending | records).values()), 0.0)


def stored_result(folder: PathLike) -> Any:
    """The sweep, the diagram or the discovery in a folder."""
    if (kind := KINDS.get(str(read_folder_job(folder)["task"]))) is None:
        return Store(folder).sweep()
    if not (Path(folder) / RESULTS).exists():
        raise InputError(f"The {kind} in {folder} is not finished: run its command again, which goes on from there.")
    return hdf5.read(Path(folder) / RESULTS)
