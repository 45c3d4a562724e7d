"""The sections of a diagram in its folder, one HDF5 file for each that is finished."""

import logging
from typing import Any

from ..io import hdf5
from ..io.files import PathLike
from ..io.store import claim_folder
from .plane import Plane
from .section import Mark, Section, Seed, Tangent
from .sweep import Source

log = logging.getLogger(__name__)


class SectionStore:
    """Reads and writes the sections of one job. The limits are no part of the job, so they can be added later."""

    def __init__(self, folder: PathLike, plane: Plane, sources: dict[str, Source], options: dict[str, Any]) -> None:
        axes = list(zip(plane.names, plane.ranges, strict=True))
        job: dict[str, Any] = {"task": "diagram", "melt": plane.melt, "phases": list(sources.items()), "axes": axes}
        job |= {"tol": plane.tol, "options": options}
        self.folder, self.probes = (claim_folder(folder, job, "diagram", inner) for inner in ("sections", "probes"))

    def read(self, name: str) -> Section | None:
        """A finished section. A damaged one counts as not finished."""
        path = self.folder / f"{name}.h5"
        if not path.exists():
            return None
        try:
            stored = hdf5.read(path)
            t, labels, marks, best, missing, in_doubt, places, *later = stored.record["section"]
        except (hdf5.DamagedFile, AttributeError, KeyError):
            log.warning("%s is damaged and does not count as finished.", path)
            return None
        # JSON has lists for tuples, and text for keys.
        best, missing = ({int(key): value for key, value in table.items()} for table in (best, missing))
        seeds = [Seed(n, u, state, *rest) for (n, u, *rest), state in zip(places, stored.states, strict=True)]
        labels, marks = list(map(tuple, labels)), [Mark(*mark) for mark in marks]
        section = Section(t, labels, marks, best, missing, in_doubt, seeds, *later)  # older ones have no later fields
        near = {int(key): ranges for key, ranges in section.near.items()}
        return section._replace(tangents=[Tangent(*tangent) for tangent in section.tangents], near=near)

    def write(self, name: str, section: Section) -> None:
        """Store one section, whole or not at all."""
        places: list[Any] = [(x.candidate, x.u, x.origins, x.in_equilibrium) for x in section.seeds]
        record = {"section": section._replace(seeds=places)}
        hdf5.write(hdf5.StoredSection(record, tuple(seed.state for seed in section.seeds)), self.folder / f"{name}.h5")
