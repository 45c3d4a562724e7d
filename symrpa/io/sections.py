"""`diagram`, with its folder: job.json says what it is, and sections/ has one HDF5 file for each finished section."""

import functools
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..maps.diagram import Diagram
from ..maps.plane import Plane
from ..maps.section import Mark, Section, Seed
from ..maps.sweep import Source
from ..maps.tracing import run_diagram
from ..melt import Melt
from . import hdf5
from .files import PathLike
from .store import claim_folder

log = logging.getLogger(__name__)

RESULT = "results.h5"


class SectionStore:
    """Reads and writes the sections of one job. The limits are no part of the job, so they can be added later."""

    def __init__(self, folder: PathLike, plane: Plane, sources: dict[str, Source], options: dict[str, Any]) -> None:
        axes = list(zip(plane.names, plane.ranges, strict=True))
        job = {"task": "diagram", "melt": plane.melt, "phases": list(sources.items()), "axes": axes}
        self.folder = claim_folder(folder, job | {"tol": plane.tol, "options": options}, "diagram", "sections")

    def read(self, name: str) -> Section | None:
        """A finished section. A damaged one counts as not finished."""
        path = self.folder / f"{name}.h5"
        if not path.exists():
            return None
        try:
            stored = hdf5.read(path)
            t, labels, marks, best, missing, in_doubt, places = stored.record["section"]
        except (hdf5.DamagedFile, AttributeError, KeyError):
            log.warning("%s is damaged and does not count as finished.", path)
            return None
        # JSON has lists for tuples, and text for keys.
        best, missing = ({int(key): value for key, value in table.items()} for table in (best, missing))
        seeds = [Seed(candidate, u, state) for (candidate, u), state in zip(places, stored.states, strict=True)]
        return Section(t, list(map(tuple, labels)), [Mark(*mark) for mark in marks], best, missing, in_doubt, seeds)

    def write(self, name: str, section: Section) -> None:
        """Store one section, whole or not at all."""
        record = {"section": section._replace(seeds=[seed[:2] for seed in section.seeds])}  # type: ignore[misc]
        hdf5.write(hdf5.StoredSection(record, tuple(seed.state for seed in section.seeds)), self.folder / f"{name}.h5")


def stored_diagram(folder: PathLike) -> Diagram:
    """The diagram in its folder."""
    if not (Path(folder) / RESULT).exists():
        raise InputError(f"The diagram in {folder} is not finished: run its command again, which goes on from there.")
    return hdf5.read(Path(folder) / RESULT)


def diagram(
    melt: Melt,
    phases: Source | Sequence[Source],
    vary: Mapping[str, Sequence[float]],
    *,
    limits: bool = False,
    tol: float | None = None,
    output: PathLike | None = None,
    executor: Any = None,
    **options: Any,
) -> Diagram:
    """The phase diagram of `phases` and the disordered melt, over the ranges in `vary`, such as
    {"f": (0.3, 0.5), "chiN": (10, 20)}.

    `tol` is the error allowed in the position of a line, as a share of each axis (default 5e-3). If a `phi` of a closed
    binary mixture is varied, its regions of coexistence are constructed. `limits` adds where each phase is stable.
    `options` go to `solve`. `output` and `executor` are as for `sweep`: the same call goes on from what is stored.
    """
    open_store = None if output is None else functools.partial(SectionStore, output)
    result = run_diagram(melt, phases, vary, bool(limits), tol, executor, options, open_store)
    if output is not None:
        result.save(Path(output) / RESULT)
    return result
