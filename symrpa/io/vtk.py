"""Periodic fields as a VTK structured grid, for ParaView: .vts (XML) or .vtk (legacy)."""

import base64
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote
from xml.sax.saxutils import quoteattr

import numpy as np

from ..cell import Cell
from ..errors import InputError
from .files import replacing


def write_vtk(path: Path, cell: Cell, fields: Mapping[str, np.ndarray]) -> None:
    """Real fields [*grid] over one cell, with the far faces repeated so that it is closed."""
    if path.suffix.lower() not in (".vtk", ".vts"):
        raise InputError(f"The name of a VTK file ends in .vtk or .vts, unlike {path}.")
    grid = np.array(next(iter(fields.values())).shape)
    sizes = [*(grid + 1).tolist(), 1, 1][:3]
    points = np.indices(tuple(grid + 1)).reshape(len(grid), -1, order="F").T / grid @ cell.vectors
    points = np.pad(points, ((0, 0), (0, 3 - len(grid))))
    arrays = {name: np.pad(field, (0, 1), "wrap").ravel("F") for name, field in fields.items()}
    with replacing(path) as temporary:
        temporary.write_bytes((_xml if path.suffix.lower() == ".vts" else _legacy)(sizes, points, arrays))


def _legacy(sizes: list[int], points: np.ndarray, arrays: dict[str, np.ndarray]) -> bytes:
    head = (
        f"# vtk DataFile Version 3.0\nsymrpa\nBINARY\nDATASET STRUCTURED_GRID\nDIMENSIONS {' '.join(map(str, sizes))}\n"
    )
    parts = [
        f"{head}POINTS {len(points)} double".encode(),
        points.astype(">f8").tobytes(),
        f"POINT_DATA {len(points)}".encode(),
    ]
    # VTK's reader takes only the first of several SCALARS, but every array of a FIELD.
    (first, shown), *others = (
        (quote(name, safe=""), values.astype(">f8").tobytes()) for name, values in arrays.items()
    )
    parts += [f"SCALARS {first} double 1\nLOOKUP_TABLE default".encode(), shown, f"FIELD others {len(others)}".encode()]
    for name, data in others:
        parts += [f"{name} 1 {len(points)} double".encode(), data]
    return b"\n".join(parts) + b"\n"


def _xml(sizes: list[int], points: np.ndarray, arrays: dict[str, np.ndarray]) -> bytes:
    def array(values: np.ndarray, attribute: str) -> str:
        data = values.astype("<f8").tobytes()
        text = base64.b64encode(len(data).to_bytes(8, "little") + data).decode()
        return f'<DataArray type="Float64" {attribute} format="binary">{text}</DataArray>'

    extent = " ".join(f"0 {n - 1}" for n in sizes)
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<VTKFile type="StructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        f'<StructuredGrid WholeExtent="{extent}"><Piece Extent="{extent}"><PointData>',
        *(array(values, f"Name={quoteattr(name)}") for name, values in arrays.items()),
        "</PointData><Points>",
        array(points, 'NumberOfComponents="3"'),
        "</Points></Piece></StructuredGrid></VTKFile>\n",
    ]
    return "\n".join(lines).encode()
