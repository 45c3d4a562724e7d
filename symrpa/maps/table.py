"""The result of a sweep, as records, arrays and regions."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from ..result import Result, rows

REGIONS = ("equilibrium", "metastable", "unstable", "unresolved", "higher", "absent", "failed")
TIE = 1e-12  # free energies that differ by rounding are both the lowest
MOST_LISTED = 40  # points in the printed table; a larger sweep is summed up by phase


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Result):
    """One record in `points` for each phase and each combination of the values in `axes`, the last varying fastest.

    A record has `phase`, `parameters` and `status` ("ok", "order-lost", "failed", or "pending" in an unfinished
    folder). If ok, it has the JSON keys of the task, and `excess`: the free energy over that of the disordered melt
    (the grand potential, where mu is given).
    """

    phases: tuple[str, ...]
    axes: dict[str, list[float]]
    task: str
    points: tuple[dict[str, Any], ...]
    seconds: float

    @property
    def shape(self) -> tuple[int, ...]:
        """Phases, then the number of values of each parameter."""
        return len(self.phases), *map(len, self.axes.values())

    def array(self, key: str) -> np.ndarray:
        """One key of every record as [phase, *axes], such as "free_energy", "softest.value" or "cell.lengths.0".

        A missing number is NaN, and missing text is empty.
        """
        flat = [flattened(point) for point in self.points]
        known = dict.fromkeys(name for point in flat for name in point)
        if key not in known and key not in ("free_energy", "excess"):
            raise InputError(f"The records have no number or text {key!r}. {suggestion(key, known)}")
        text = any(isinstance(point.get(key), str) for point in flat)
        values = [point.get(key) for point in flat]
        return np.array([x or "" for x in values] if text else values, str if text else float).reshape(self.shape)

    @property
    def regions(self) -> np.ndarray:
        """What each phase is at each point, as [phase, *axes].

        "equilibrium" has the lowest free energy among these phases and the disordered melt, and is not unstable. Any
        other is "metastable", "unstable" or "unresolved" by its verdict, or "higher" if the task was only to solve.
        """
        excess = np.nan_to_num(self.array("excess"), nan=np.inf)
        lowest = excess <= np.minimum(excess.min(0), 0) + TIE
        words = {"stable": "metastable", "order-lost": "absent", "ok": "higher", "pending": "failed"}
        names = [words.get(x, x) for x in (point.get("verdict", point["status"]) for point in self.points)]
        regions = np.array(names, "U12").reshape(self.shape)
        return np.where(lowest & (regions != "unstable"), "equilibrium", regions)

    def to_dict(self) -> dict[str, Any]:
        """The keys of `symrpa sweep --json`."""
        points = [
            point | {"region": region} for point, region in zip(self.points, self.regions.ravel().tolist(), strict=True)
        ]
        return {
            "phases": list(self.phases),
            "axes": self.axes,
            "task": self.task,
            "points": points,
            "seconds": self.seconds,
        }

    def __repr__(self) -> str:
        ranges = " and ".join(f"{name} from {x[0]:g} to {x[-1]:g}" for name, x in self.axes.items())
        records, entries = self.to_dict()["points"], []
        for point in records if len(records) <= MOST_LISTED else ():
            where = ", ".join(f"{name} = {x:.5g}" for name, x in point["parameters"].items())
            outcome = point["status"]
            if outcome == "ok":
                outcome = f"F = {point['free_energy']:.6f}  {point['region']}"
            entries.append((f"{point['phase']}, {where}", outcome))
        for name, regions in zip(self.phases, self.regions, strict=True) if not entries else ():
            entries.append(
                (name, ", ".join(f"{n} {region}" for region, n in Counter(regions.ravel().tolist()).items()))
            )
        return rows(f"Sweep of {ranges}: {len(records)} points", entries)


def flattened(record: Any, prefix: str = "") -> dict[str, Any]:
    """Nested keys and list positions, joined by dots."""
    if not isinstance(record, dict | list):
        return {prefix[:-1]: record}
    items = record.items() if isinstance(record, dict) else enumerate(record)
    return {key: value for name, inner in items for key, value in flattened(inner, f"{prefix}{name}.").items()}
