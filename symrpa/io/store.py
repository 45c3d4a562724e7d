"""`sweep`, with its folder: job.json says what it is, and points/ has one HDF5 file for each finished point."""

import dataclasses
import functools
import hashlib
import itertools
import json
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from spacegroups import SpaceGroup

from ..errors import InputError
from ..maps.sweep import Source, run_sweep
from ..maps.table import Sweep
from ..melt import Melt
from ..parameters import varied
from ..scft.state import State
from . import hdf5
from .files import PathLike, read_text, replacing

log = logging.getLogger(__name__)

VERSION = 1


def _plain(value: Any) -> Any:
    """What identifies a value in job.json."""
    if isinstance(value, np.ndarray):
        return (
            value.tolist() if value.size < 10 else hashlib.sha256(np.ascontiguousarray(value, float).data).hexdigest()
        )
    if isinstance(value, State):
        return {key: getattr(value, key) for key in ("phase", "melt", "cell", "w", "settings")}
    return hdf5.arguments(value) if dataclasses.is_dataclass(value) or isinstance(value, SpaceGroup) else value.item()


def read_folder_job(folder: PathLike) -> dict[str, Any]:
    """What job.json says."""
    try:
        job = json.loads(read_text(Path(folder) / "job.json"))
        version, _ = job["version"], [job[key] for key in ("phases", "axes", "task")]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"{folder} has no readable job.json, so it is not the folder of a sweep or a diagram."
        ) from None
    if version != VERSION:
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
        if differing := [key for key, value in json.loads(text).items() if stored.get(key) != value]:
            held = "diagram" if stored["task"] == "diagram" else "sweep"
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
        found = {}
        for path in sorted((self.folder / "points").glob("[0-9]" * 6 + "*.h5")):
            if not path.stem.isdecimal():  # a copy that the user made
                continue
            try:
                found[int(path.stem)] = hdf5.read(path, skip="state").record
            except (hdf5.DamagedFile, AttributeError):
                log.warning("%s is damaged and does not count as finished.", path)
        return found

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


def sweep(
    melt: Melt,
    phases: Source | Sequence[Source],
    vary: Mapping[str, Sequence[float]],
    *,
    task: str = "solve",
    output: PathLike | None = None,
    executor: Any = None,
    **options: Any,
) -> Sweep:
    """Solve each phase, or judge its stability, on the grid of the values in `vary`; `options` go to `solve`.

    Parameters are named as for `spinodal`. Each finished point is stored at once in the folder `output`, and the same
    call goes on from what is there. The work runs on this machine's cores, or on `executor`: a concurrent.futures
    executor or a Dask client.
    """
    open_store = None if output is None else functools.partial(Store.open, output)
    return run_sweep(melt, phases, vary, task, executor, options, open_store)
