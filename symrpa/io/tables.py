"""Results as CSV."""

import csv
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..boundaries.limit_curve import LimitCurve
from ..landscape.barrier import Barrier
from ..landscape.descent import Descent
from ..landscape.discovery import Discovery
from ..maps.diagram import Diagram
from ..maps.table import Sweep, flattened
from ..observables.elastic import Elasticity
from ..observables.scattering import Scattering
from ..response.modes import Modes
from ..result import Result
from ..zone.bands import Bands


def _records(result: Result) -> Iterator[dict[str, Any]]:
    if isinstance(result, Bands):
        names = dict(zip(result.corners, result.names, strict=True))
        for n, (k, values) in enumerate(zip(result.k, result.eigenvalues, strict=True)):
            yield (
                {"distance": result.distance[n], "point": names.get(n, "")}
                | _numbered("k", k)
                | _numbered("band", values)
            )
    elif isinstance(result, Modes):
        yield from (flattened(mode.to_dict()) for mode in result.modes)
    elif isinstance(result, Elasticity):
        yield from (_numbered("C", row) for row in result.stiffness)
    elif isinstance(result, Scattering):
        yield from _scattering(result)
    elif isinstance(result, Sweep):
        for point in result.to_dict()["points"]:
            yield {"phase": point["phase"], **point.pop("parameters"), **flattened(point)}
    elif isinstance(result, Diagram):
        yield from _lines(result)
    elif isinstance(result, LimitCurve):
        for value, limit in zip(result.at, result.limits, strict=True):
            yield {result.along: value, limit.parameter: limit.value, **flattened(limit.to_dict())}
    elif isinstance(result, Discovery):
        yield from (flattened(find.to_dict()) for find in result.phases)
    elif isinstance(result, Descent):
        path = result.path
        for state, distance, energy in zip(path.states, path.distance, path.free_energy, strict=True):
            yield {"distance": distance, "free_energy": energy, "group": state.group.symbol}
    elif isinstance(result, Barrier):
        for n, route in enumerate(result.routes, 1):
            keys = {"route": n, "leads_to": route.leads_to.phase, "barrier": route.barrier, "error": route.error}
            for distance, energy in zip(route.path.distance, route.path.free_energy, strict=True):
                yield keys | {"distance": distance, "free_energy": energy}
    else:
        yield flattened(result.to_dict())


def _lines(result: Diagram) -> Iterator[dict[str, Any]]:
    for number, line in enumerate(result.lines, 1):
        phase, other = [*line.phases, None][:2]
        core, other_core = [*line.cores, None][:2]
        who = {
            "line": number,
            "kind": line.kind,
            "phase": phase,
            "core": core,
            "other": other,
            "other_core": other_core,
        }
        for n, point in enumerate(line.points):
            mode = flattened(line.modes[n], "mode.") if line.modes else {}
            yield who | dict(zip(result.axes, point, strict=True)) | {"error": line.errors[n]} | mode


def _scattering(result: Scattering) -> Iterator[dict[str, Any]]:
    names = ["q"] if result.kind == "powder" else ["qx", "qy", "qz"]
    for q, intensity in zip(result.q.reshape(-1, len(names)), result.intensity.ravel(), strict=True):
        if not np.isnan(intensity):
            yield dict(zip(names, q, strict=True)) | {"intensity": intensity}
    for *q, intensity in result.spots:
        yield dict(zip(names, q, strict=True)) | {"bragg_intensity": intensity}
    for peak in result.peaks if result.kind == "powder" else ():
        indices = f"({' '.join(map(str, peak.indices))})"
        yield {"q": peak.q, "bragg_intensity": peak.intensity, "multiplicity": peak.multiplicity, "indices": indices}


def _numbered(name: str, values: np.ndarray) -> dict[str, Any]:
    return {f"{name}{n}": value for n, value in enumerate(values, 1)}


def _inert(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value


def write_csv(result: Result, path: Path) -> None:
    """One header, and a row for each wavevector, mode or point."""
    records = list(_records(result))
    columns = list(dict.fromkeys(key for record in records for key in record))
    writer = csv.writer(table := io.StringIO())
    writer.writerow(map(_inert, columns))
    writer.writerows([_inert(record.get(key)) for key in columns] for record in records)
    text = table.getvalue()  # without the mark, a spreadsheet takes χ for two letters of its own code page
    path.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
