"""The results of langevin-fts, which is now polymerfts, in .mat, .json or .yaml: as a field or as a whole job.

Its units are ours: contour lengths in N, lengths in a√N, and w and χ times N. A field is flat, with the last index
varying fastest. `nx`, `lx` and `angles` describe the box as it ended, and `initial_params` holds what was asked for.
Its grid points were at i / N until January 2026, and are at (i + ½) / N since. A file does not say which.
"""

import contextlib
import json
import logging
import math
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from spacegroups import GroupError, SpaceGroup, space_group

from ..cell import Cell
from ..errors import ABSURD, InputError, excerpt, finite, positive, whole
from ..machine import require_memory
from ..melt import Chain, Melt
from .files import read_bytes, read_text
from .grids import (
    Field,
    check_mesh,
    is_uniform,
    no_symmetry,
    on_the_nodes,
    with_own_group,
    without_noise,
    without_uniform_axes,
)
from .job import Job, check_counts, job_from_fields
from .pscf.crystal import read_group

log = logging.getLogger(__name__)

SIGNATURE = b"MATLAB "
BYTES_PER_NUMBER = 64  # in memory, with the copies that are made on the way

# Entries that make the fields unfit even as a start, and those that change only the equations.
OTHER_FIELDS = {"mask": "walls or masks"}
SNAPSHOT = dict.fromkeys(("langevin", "nbar", "langevin_step"), "fluctuations")
OTHER_EQUATIONS = SNAPSHOT | {"zeta_n": "a compressible melt", "smearing": "smeared interactions"}
AS_A_START = " To take its field as a start, write the melt in a TOML file, and give this file with --field."
DEEPEST = 1000  # letters of opening brackets and their indentation, in a row; a parser in C has no limit of its own
TEXTS = (".json", ".yaml", ".yml")
HDF5_MAT = b"MATLAB 7.3"  # how the .mat files begin that are HDF5 inside


def is_lfts(path: Path) -> bool:
    """Whether this is, or is named as, a file in one of the formats of langevin-fts."""
    if path.suffix.lower() in (".mat", *TEXTS):
        return True
    return path.is_file() and read_bytes(path, len(SIGNATURE)) == SIGNATURE


def read_lfts_field(
    path: Path, monomers: Sequence[str], dim: int | None = None, group: SpaceGroup | None = None
) -> Field:
    """The fields, in the order of `monomers` if the file has those names.

    With `dim`, the caller has a mesh or a `group` of so many dimensions. Else the group is the file's, or is found.
    """
    with _blamed(path):
        return _field(_load(path), monomers, dim, group)


def read_lfts_job(path: Path, other_field: Callable[[Sequence[str]], Field] | None = None) -> Job:
    """The job whose result this is. `other_field(monomers)` replaces its own."""
    with _blamed(path):
        data = _load(path)
        melt = _melt(data)
        field = other_field(melt.monomers) if other_field else _field(data, melt.monomers, None)
        group = field.group or no_symmetry(field.dim)
        log.info("Starting with the cell %s and the group %s.", field.cell, group.symbol, extra={"lasting": True})
        if len(field.values) != len(melt.monomers):
            raise InputError(f"The field has {len(field.values)} monomer types, and the melt {len(melt.monomers)}.")
        relax = data.get("box_is_altering", True)
        relax = relax if isinstance(relax, bool) else bool(finite(relax, "box_is_altering"))
        return job_from_fields(melt, group, field.cell, field.values, field.values.shape[1:], relax)


@contextlib.contextmanager
def _blamed(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, GroupError) as error:
        raise InputError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None


def _yaml(text: str) -> Any:
    """Python's own objects are never built: a tuple is read as a list, and any other is left out."""
    import yaml

    def plainly(loader: Any, kind: str, node: Any) -> Any:
        return loader.construct_sequence(node) if kind == "tuple" else None

    loader: Any = type("Loader", (getattr(yaml, "CSafeLoader", yaml.SafeLoader),), {})
    loader.add_multi_constructor("tag:yaml.org,2002:python/", plainly)
    try:
        return yaml.load(text, loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        raise ValueError(f"line {mark.line + 1}" if mark else "it is not YAML") from None


def _text_variables(path: Path) -> dict[str, Any]:
    text = read_text(path)
    if max(map(len, re.findall(r"(?:[\[{]\s*+|- ++)++", text)), default=0) > DEEPEST:
        raise InputError("This is nested too deeply for a result of langevin-fts.")
    try:
        data = json.loads(text) if path.suffix.lower() == ".json" else _yaml(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"This is damaged or truncated ({str(error).rstrip('.')}): write it again.") from None
    return _table(data, "The file")


def _mat_variables(path: Path) -> dict[str, Any]:
    if read_bytes(path, len(HDF5_MAT)) == HDF5_MAT:
        raise InputError("This has MATLAB's format 7.3, which langevin-fts does not write: save it with -v7.")
    try:
        with path.open("rb") as file:
            numbers = sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(file))
            require_memory(BYTES_PER_NUMBER * numbers, "This file", "Use a coarser grid.")
            return dict(scipy.io.loadmat(file, simplify_cells=True))
    except InputError:
        raise
    except Exception:  # SciPy has no one error for a damaged file
        raise InputError("This is no MATLAB file, or is damaged or truncated: write it again.") from None


def _load(path: Path) -> dict[str, Any]:
    """The file's variables, and under them the entries of its parameters."""
    data = _text_variables(path) if path.suffix.lower() in TEXTS else _mat_variables(path)
    data = _table(data.get("initial_params", data.get("params", {})), "initial_params") | data
    _refuse(data, OTHER_FIELDS)
    if walls := {str(kind).strip().lower() for kind in _listed(data.get("bc", []))} - {"periodic"}:
        raise _not_modelled("bc", f"{excerpt(min(walls))} walls")
    return data


def _not_modelled(key: str, what: str, cure: str = "") -> InputError:
    return InputError(
        f"{key} asks for {what}, which symrpa does not model: it treats periodic, incompressible melts of continuous "
        f"block polymers in mean field.{cure}"
    )


def _refuse(table: dict[str, Any], entries: dict[str, str], cure: str = "") -> None:
    for key, what in entries.items():
        if table.get(key) is not None and _listed(table[key]):
            raise _not_modelled(key, what, cure)


def _listed(value: Any) -> list[Any]:
    """A list as it was saved: on reading, one of a single entry has become that entry."""
    if isinstance(value, np.ndarray):
        return value.ravel().tolist()
    return value if isinstance(value, list) else [value]


def _table(value: Any, what: str, *keys: str) -> dict[str, Any]:
    """A struct that has these keys."""
    if isinstance(value, scipy.io.matlab.mat_struct):
        value = {key: item for key, item in vars(value).items() if not key.startswith("_")}
    if not isinstance(value, dict):
        raise InputError(f"{what} must be a struct, as langevin-fts writes it.")
    for key in keys:
        if key not in value:
            raise InputError(f"{what} has no {key}, so this is not a result of langevin-fts.")
    return value


def _named_arrays(data: dict[str, Any]) -> dict[str, Any]:
    """w of each monomer type, or else φ, which is the less noisy in a snapshot.

    They are w_A, w_B, ..., or in version 0.8.0 the members of a struct w.
    """
    for kind in ("phi", "w") if any(key in data for key in SNAPSHOT) else ("w", "phi"):
        if isinstance(data.get(kind), dict):
            return data[kind]
        if arrays := {key.removeprefix(f"{kind}_"): data[key] for key in data if str(key).startswith(f"{kind}_")}:
            return arrays
    raise InputError("There are no fields w_A, w_B, ..., so this is not a result of langevin-fts.")


def _field(data: dict[str, Any], monomers: Sequence[str], dim: int | None, group: SpaceGroup | None = None) -> Field:
    _table(data, "The file", "nx", "lx")
    mesh = tuple(whole(n, "nx") for n in _listed(data["nx"]))
    lengths = tuple(positive(length, "lx") for length in _listed(data["lx"]))
    if not 1 <= len(mesh) == len(lengths) <= 3:
        raise InputError("nx and lx must both have one, two or three numbers.")
    angles = tuple(_listed(data.get("angles", [])))  # always α, β, γ, of which a plane has only γ
    cell = Cell(lengths, {1: (), 2: angles[-1:], 3: angles}[len(mesh)])

    arrays = _named_arrays(data)
    check_mesh(mesh, len(arrays))
    names = _in_order(sorted(arrays), monomers)
    for name in names:
        if isinstance(array := arrays[name], list) and all(type(x) in (int, float) for x in array):
            array = arrays[name] = np.array(array)
        if not isinstance(array, np.ndarray) or array.dtype.kind not in "fiu" or array.size != math.prod(mesh):
            raise InputError(f"The field of {name} must have {math.prod(mesh)} real numbers, as nx says.")
        if not (abs(array) < ABSURD).all():
            raise InputError(f"The field of {name} holds NaN or infinity: the run did not converge.")
    field = Field(np.array([arrays[name].reshape(mesh) for name in names], float), cell, _declared_group(data, mesh))
    if any(key in data for key in SNAPSHOT):
        field = without_noise(field)
    if dim is not None and field.dim != dim:
        field = without_uniform_axes(field)
    if known := group or field.group:
        return on_the_nodes(field, known)
    return field if dim is not None or is_uniform(field.values) else with_own_group(without_uniform_axes(field))


def _in_order(names: list[str], monomers: Sequence[str]) -> list[str]:
    """Early versions write the monomer A as w_a."""
    if set(names) >= set(monomers):
        return list(monomers)
    folded = {name.lower(): name for name in names}
    if len(folded) == len(monomers) and set(folded) == {name.lower() for name in monomers}:
        return [folded[name.lower()] for name in monomers]
    return names


def _declared_group(data: dict[str, Any], mesh: tuple[int, ...]) -> SpaceGroup | None:
    """The group that the run was held to, or that a file converted from PSCF names."""
    if len(mesh) == 3 and "space_group_hall_number" in data:
        return space_group(f"Hall {whole(data['space_group_hall_number'], 'space_group_hall_number')}")
    if isinstance(data.get("group_name"), str):
        return read_group(data["group_name"], len(mesh), Path())
    return None


def _melt(data: dict[str, Any]) -> Melt:
    model = str(data.get("chain_model", "continuous")).strip().lower()
    if model != "continuous":
        raise _not_modelled("chain_model", f"{excerpt(model)} chains", AS_A_START)
    _refuse(data, OTHER_EQUATIONS, AS_A_START)
    if "distinct_polymers" in data:
        _table(data, "initial_params", "segment_lengths", "chi_n")
        species = [_chain(polymer) for polymer in _listed(data["distinct_polymers"])]
        lengths = _table(data["segment_lengths"], "segment_lengths")
    elif "f" in data and "chi_n" in data:  # the early scripts for a diblock, in which ε = b_A / b_B
        f, ratio = positive(data["f"], "f"), positive(data.get("epsilon", 1), "epsilon")
        species = [Chain([("A", f), ("B", 1 - f)])]
        b = (ratio**2 * f + 1 - f) ** -0.5
        lengths = {"A": ratio * b, "B": b}
    else:
        raise InputError("This holds fields but no chemistry: write a TOML job, and give this file with --field.")
    used = sorted({name for member in species for name, _ in member.content})
    check_counts(species, used)
    if missing := [name for name in used if name not in lengths]:
        raise InputError(f"segment_lengths has no {missing[0]}.")
    return Melt(species, _interactions(data["chi_n"], used), {name: lengths[name] for name in used})


def _chain(polymer: Any) -> Chain:
    polymer = _table(polymer, "An entry of distinct_polymers", "blocks", "volume_fraction")
    _refuse(polymer, {"initial_conditions": "grafted chains"})
    blocks = []
    for entry in _listed(polymer["blocks"]):
        block = _table(entry, "A block", "type", "length")
        kind = {"mix": _table(block["fraction"], "fraction")} if "fraction" in block else {"monomer": block["type"]}
        ends = [block[key] for key in ("v", "u") if key in block]
        blocks.append(kind | {"length": block["length"]} | ({"vertices": ends} if ends else {}))
    return Chain(blocks, polymer["volume_fraction"])


def _interactions(chi_n: Any, names: list[str]) -> dict[tuple[str, ...], float]:
    """χN of every pair. Early versions have one number, for A and B; later ones leave out pairs that have none."""
    chiN: dict[tuple[str, ...], float] = {(first, second): 0.0 for first in names for second in names if first < second}
    given = chi_n if isinstance(chi_n, dict) else {"A,B": chi_n}
    for key, value in given.items():
        pair = tuple(sorted(re.split("[, _/]", str(key))))
        if pair in chiN:
            chiN[pair] = finite(value, f"chi_n of {key}")
        elif len(pair) != 2 or not isinstance(chi_n, dict):
            raise InputError(f"chi_n of {key!r} must name two monomer types of {', '.join(names)}.")
    return chiN
