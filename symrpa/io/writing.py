"""`save` and `export`."""

import json
from pathlib import Path

import numpy as np

from ..errors import InputError, suggestion
from ..response.modes import Mode
from ..response.wavevector import carrier
from ..result import Result
from ..scft.state import State
from . import hdf5
from .files import PathLike, check_output, replacing
from .pscf.fields import rgrid_text
from .pscf.jobs import write_job
from .tables import write_csv
from .vtk import write_vtk

JOBS, FIELDS = ("pscf", "pscfpp"), ("vtk", "rgrid")  # what can be exported
TARGETS = (*JOBS, *FIELDS)
DOTS_PER_INCH = 200  # sharp on a screen, and in print at half the size


def save(result: Result, path: PathLike) -> None:
    """Write a result in the format that the suffix names."""
    suffix = check_output(path)
    if suffix in (".h5", ".hdf5"):
        hdf5.write(result, path)
        return
    with replacing(path) as temporary:
        if suffix == ".json":
            temporary.write_text(json.dumps(result.to_dict(), allow_nan=False) + "\n", encoding="utf-8")
        elif suffix == ".csv":
            write_csv(result, temporary)
        elif suffix == ".html":
            temporary.write_text(result.show().html, encoding="utf-8")
        else:
            result.plot().savefig(temporary, format=suffix[1:], dpi=DOTS_PER_INCH)


def export(source: State | Mode, to: str, path: PathLike) -> None:
    """Write a state, or the fields of a mode, for another program.

    "pscf" and "pscfpp" write a complete job for a state into the folder `path`; to follow a mode there, export
    `displace(mode)`. "vtk" is for ParaView. "rgrid" is for polymer_visual, and holds φ, or δφ of a mode's first
    partner.
    """
    if to not in TARGETS:
        raise InputError(f"Cannot export to {to!r}. {suggestion(to, TARGETS)}")
    is_shown_mode = isinstance(source, Mode) and source.fields is not None and to in FIELDS
    if not isinstance(source, State) and not is_shown_mode:
        raise InputError(
            f"Exporting to {to} takes a State; a Mode with fields goes to vtk or rgrid, or through displace."
        )
    state = source if isinstance(source, State) else source.state
    if to in JOBS:
        write_job(state, Path(path), fortran=to == "pscf")
    elif not state.dim:
        raise InputError("The disordered melt has no fields to show unless it is given a cell.")
    elif to == "rgrid":
        with replacing(path) as temporary:
            temporary.write_text(_rgrid(source), encoding="utf-8")
    else:
        write_vtk(Path(path), state.cell, _named_fields(source))


def _rgrid(source: State | Mode) -> str:
    if isinstance(source, State):
        return rgrid_text(source.phi, source.cell, source.group)
    assert source.fields is not None
    return rgrid_text((source.fields[0] * carrier(source.state, source.k)).real, source.state.cell, None)


def _named_fields(source: State | Mode) -> dict[str, np.ndarray]:
    """φ and w of each monomer type, and a mode's periodic parts, with which the cell can be tiled."""
    state = source if isinstance(source, State) else source.state
    arrays = {"phi": state.phi, "w": state.w}
    if isinstance(source, Mode) and source.fields is not None:
        for n, field in enumerate(source.fields, 1):
            if source.k.any():
                arrays |= {f"mode{n}_real": field.real, f"mode{n}_imag": field.imag}
            else:
                arrays[f"mode{n}"] = field
    return {f"{key}_{name}": x for key in arrays for name, x in zip(state.melt.monomers, arrays[key], strict=True)}
