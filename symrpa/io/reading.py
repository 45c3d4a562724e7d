"""`load` and `read_job`: files are told apart by their content."""

import functools
from pathlib import Path
from typing import Any

from ..errors import InputError
from .fields import read_any_field
from .files import PathLike, read_job_text
from .job import Job
from .lfts import is_lfts, read_lfts_job
from .pscf.jobs import parse_pscf_job, refuse_field
from .toml import parse_job


def load(path: PathLike) -> Any:
    """The result in an HDF5 file or in the folder of a sweep, a diagram or `discover`.

    A file in a sweep's points/ gives that point's State.
    """
    from . import hdf5  # these import every kind of result, which reading a job does not need
    from .store import stored_result

    if Path(path).is_dir():
        return stored_result(path)
    value = hdf5.read(path)
    if isinstance(value, hdf5.StoredSection | hdf5.StoredOutcome):
        raise InputError(f"{path} is only a part of a diagram or a search: load its folder.")
    if not isinstance(value, hdf5.StoredPoint):
        return value
    if value.state is None:
        raise InputError(f"{path} is a point of a sweep without a solution: {value.record['message']}")
    return value.state


def read_job(path: PathLike, field: PathLike | None = None) -> Job:
    """The job in a TOML file, a parameter file of either PSCF or a result of langevin-fts.

    `field` overrides its starting field.
    """
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder: name the parameter file in it.")
    path, start = Path(path), None if field is None else Path(field)
    if is_lfts(path):
        return read_lfts_job(path, None if start is None else functools.partial(read_any_field, start))
    refuse_field(path)
    text = read_job_text(path)
    return parse_pscf_job(text, path, start) or parse_job(text, path, start)
