"""Results as versioned HDF5. docs/files.md gives the layout.

A dataclass is a group: its arrays are datasets, the dataclasses within it are groups, and everything else is one JSON
text called `info`. All of it is checksummed, and nothing is pickled. A change to the fields of any class in TYPES is a
change of format: raise VERSION and convert the older files in `read`.
"""

import dataclasses
import errno
import io
import json
import os
from typing import Any

import h5py
import numpy as np

from spacegroups import SpaceGroup

from .. import __version__
from ..blocks import as_entry
from ..boundaries.limit import Limit
from ..boundaries.limit_curve import LimitCurve
from ..cell import Cell
from ..errors import InputError
from ..landscape.barrier import Barrier, DeadEnd, Route
from ..landscape.descent import Descent, Direction, Stage
from ..landscape.discovery import Discovery, Find
from ..landscape.identify import Identity
from ..landscape.profile import Path
from ..maps.diagram import Diagram, Gap, Junction, Line, Region
from ..maps.table import Sweep
from ..melt import Chain, Melt, Solvent
from ..observables.elastic import Elasticity
from ..observables.scattering import Peak, Scattering
from ..response.anatomy import Anatomy, Star, Superposition
from ..response.modes import Mode, Modes
from ..response.sketch import Sketches
from ..scft.state import Settings, State
from ..units import Sample
from ..zone.bands import Bands
from ..zone.curves import Curve
from ..zone.stability import Stability
from .files import PathLike, replacing

VERSION = 3  # the older versions lack only classes, and fields that have defaults, so they need no conversion


class DamagedFile(InputError):
    """The file could be read, but does not hold what was written."""


@dataclasses.dataclass(frozen=True)
class StoredPoint:
    """One point of a sweep."""

    record: dict[str, Any]
    state: State | None


@dataclasses.dataclass(frozen=True)
class StoredSection:
    """One section of a diagram."""

    record: dict[str, Any]
    states: tuple[State, ...]


@dataclasses.dataclass(frozen=True)
class StoredOutcome:
    """One piece of the work of `discover`."""

    record: dict[str, Any]
    states: tuple[State, ...] = ()
    mode: Mode | None = None


_RESULTS = (State, Mode, Modes, Anatomy, Bands, Stability, Limit, LimitCurve, Elasticity, Scattering, Sweep)
_PATHS = (Identity, Descent, Stage, Direction, Barrier, Route, DeadEnd, Path, Discovery, Find, StoredOutcome)
_DIAGRAMS = (Diagram, Line, Junction, Region, Gap, StoredSection)
_MELTS = (Melt, Chain, Solvent, Sample)
_PARTS = (Cell, Settings, SpaceGroup, Star, Superposition, Peak, StoredPoint, Curve, Sketches)
TYPES: dict[str, Any] = {kind.__name__: kind for kind in (*_RESULTS, *_PATHS, *_DIAGRAMS, *_MELTS, *_PARTS)}


def arguments(value: Any) -> dict[str, Any]:
    """What the constructor needs to make this value again."""
    if isinstance(value, Melt):
        reduced = {"species": value.species, "chiN": value.chiN, "segment_lengths": value.segment_lengths, "N": value.N}
        return reduced | ({"sample": value.sample} if value.sample else {})
    if isinstance(value, Chain):
        return {"blocks": tuple(map(as_entry, value.blocks)), "phi": value.phi, "mu": value.mu}
    if isinstance(value, SpaceGroup):
        return {"rotations": value.rotations, "translations": value.translations, "symbol": value.symbol}
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


def _is_object(value: Any) -> bool:
    return TYPES.get(type(value).__name__) is type(value)


def _put(parent: h5py.Group, name: str, value: Any, written: dict[int, h5py.Group]) -> None:
    if id(value) in written:
        parent[name] = written[id(value)]
        return
    group = written[id(value)] = parent.create_group(name)
    if isinstance(value, tuple):
        kind, members = "list", {str(n): item for n, item in enumerate(value)}
    else:
        kind, members = type(value).__name__, arguments(value)
    info: dict[str, Any] = {"type": kind}
    for key, item in members.items():
        if isinstance(item, np.ndarray) and item.size:
            group.create_dataset(key, data=item, fletcher32=True, compression="gzip")
        elif isinstance(item, np.ndarray):  # HDF5 has no filters for an empty one
            group.create_dataset(key, data=item)
        elif _is_object(item) or (isinstance(item, tuple) and item and _is_object(item[0])):
            _put(group, key, item, written)
        else:
            info[key] = item
    group.create_dataset(
        "info", data=np.array([json.dumps(info, default=lambda x: x.item()).encode()]), fletcher32=True
    )


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def _get(group: h5py.Group, known: dict[Any, Any], skip: str = "") -> Any:
    if group.id not in known:
        values = {key: _frozen(value) for key, value in json.loads(group["info"][0]).items()}
        kind = values.pop("type")
        for key in set(group) - {"info"}:
            if not isinstance(group.get(key, getlink=True), h5py.HardLink):
                raise ValueError("it links to another file")
            if key == skip:
                values[key] = None
            elif isinstance(group[key], h5py.Group):
                values[key] = _get(group[key], known)
            else:
                values[key] = group[key][()]
        known[group.id] = tuple(values[str(n)] for n in range(len(values))) if kind == "list" else TYPES[kind](**values)
    return known[group.id]


def write(value: Any, path: PathLike) -> None:
    """Write atomically. The file is made in memory, since HDF5 does not recover from a full disk."""
    image = io.BytesIO()  # the core driver's image has a wrong checksum in older versions of HDF5
    with h5py.File(image, "w", libver=("v110", "v110")) as file:
        file.attrs["format"], file.attrs["version"] = np.bytes_("symrpa"), VERSION
        file.attrs["written_by"] = np.bytes_(f"symrpa {__version__}")
        _put(file, "result", value, {})
    with replacing(path) as temporary:
        temporary.write_bytes(image.getvalue())


def _opened(path: PathLike) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False)  # the file systems of clusters often cannot lock
    except OSError as error:
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r")  # this process has the file open already, and HDF5 wants it locked in the same way


def _read_error(path: PathLike, error: Exception) -> InputError:
    """Only what has no other explanation is called damage."""
    number = getattr(error, "errno", None)
    if number == errno.ENOENT:
        return InputError(f"There is no file {path}.")
    if number == errno.EAGAIN or "already open for write" in str(error):
        return InputError(f"{path} is open for writing in another program: close it there.")
    if number and number not in (errno.EINVAL, errno.EOVERFLOW):  # those two come of a wrong address within the file
        return InputError(f"Cannot read {path}: {os.strerror(number)}.")
    if isinstance(error, MemoryError):
        return InputError(f"There is not enough memory to read {path}: free some, or use a larger machine.")
    return DamagedFile(f"{path} is damaged, or is not a symrpa file: restore it from a copy, or compute it again.")


def read(path: PathLike, skip: str = "") -> Any:
    """The value that `write` stored, with None for its field called `skip`."""
    try:
        with _opened(path) as file:
            if file.attrs.get("format") != b"symrpa":
                raise InputError(f"{path} is an HDF5 file, but not one that symrpa wrote.")
            if file.attrs["version"] > VERSION:
                raise InputError(f"{path} has format version {file.attrs['version']}, from a newer symrpa: upgrade.")
            return _get(file["result"], {}, skip)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, MemoryError) as error:
        raise _read_error(path, error) from None
