"""A starting field in any format that we read."""

from collections.abc import Sequence
from pathlib import Path

from spacegroups import SpaceGroup

from .grids import Field
from .lfts import is_lfts, read_lfts_field
from .pscf.fields import read_field


def read_any_field(
    path: Path, monomers: Sequence[str], grid: Sequence[int] | None = None, group: SpaceGroup | None = None
) -> Field:
    """The field of either PSCF or of langevin-fts, for a job with these monomer types, and this grid and group."""
    if is_lfts(path):
        dim = len(grid) if grid else None
        return read_lfts_field(path, monomers, group.dim if group else dim, group)
    return read_field(path, grid, group)
