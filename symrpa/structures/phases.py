"""Phases as data: a group, the shape of a cell, and where the core monomer is. The library is in phases.toml."""

import functools
import re
import tomllib
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from importlib import resources
from typing import Any

import numpy as np

from spacegroups import GroupError, SpaceGroup, space_group

from ..cell import Cell, cell_for, free_strains, generic_cell, shortest_waves, squared_length
from ..errors import InputError, finite, suggestion
from ..numerics import EXACT, TINY
from ..scft.fourier import amplitudes, resample, synthesis

DISORDERED = ("disordered", "disorder", "dis", "homogeneous")
PARTICLE_SIZE = 0.9  # a particle is the Gaussian exp(-this × k² / k*²), which fills about a third of the space
FAINTEST = 1e-4  # of that form factor; weaker waves are left out of a pattern
EXTINCT = 1e-6  # a unit wave whose average over the group is less than this is forbidden by it
FRACTIONS_SUM, LEAST_FRACTION = 1e-2, -0.5  # volume fractions add up to 1 so well, and ring no further below 0
UNIFORM = 1e-12  # a field that varies by less than this share of itself varies by rounding
MOST_ASYMMETRY = 0.2  # a field that lacks its group by a larger share is of another group or origin, and not noisy


@dataclass(frozen=True, eq=False, repr=False)
class Phase:
    """A space group with one of three descriptions of a structure, in the fractional coordinates of the group's cell.

    `particles`: one position from each Wyckoff orbit, optionally followed by a weight (negative for a second core).
    `waves`: the Miller indices of one wave from each leading star, followed by its amplitude in the core's density.
    `field`: an array [*grid] that is high in the core, or w or φ [monomer, *grid] of a nearby solution.

    `cell` gives the shape of the cell, and its size only with w or φ. `monomers` is the fewest types that can form it.
    One of those is the `matrix` around the others, unless that is false and all form domains.
    """

    group: Any
    cell: Any = None
    _: KW_ONLY
    particles: Sequence[Sequence[float]] = ()
    waves: Sequence[Sequence[float]] = ()
    field: Any = None
    name: str = "custom"
    aliases: Sequence[str] = ()
    description: str = ""
    monomers: int = 2
    matrix: bool = True

    def __post_init__(self) -> None:
        if not all(isinstance(rows, list | tuple | np.ndarray) for rows in (self.particles, self.waves)):
            raise InputError("particles and waves are lists of rows, such as [[0, 0, 0]] and [[1, 1, 0, 1.0]].")
        if (len(self.particles) > 0) + (len(self.waves) > 0) + (self.field is not None) != 1:
            raise InputError("A phase needs exactly one of particles, waves and field.")
        if self.name in DISORDERED:
            raise InputError(f"An ordered phase cannot be named {self.name!r}: choose another name.")
        try:
            group = self.group if isinstance(self.group, SpaceGroup) else space_group(self.group)
        except GroupError as error:
            raise InputError(str(error)) from None
        values = {
            "group": group,
            "particles": _rows(self.particles, group.dim, "particles"),
            "waves": _rows(self.waves, group.dim, "waves"),
            "field": None if self.field is None else _field(self.field, group),
            "aliases": tuple(self.aliases),
        }
        for name, value in values.items():
            object.__setattr__(self, name, value)
        object.__setattr__(self, "cell", self._cell())
        for *h, _amplitude in self.waves:
            if any(index != int(index) for index in h) or not any(h):
                raise InputError(f"The wave {h} must have whole Miller indices, not all 0.")

    def _cell(self) -> Cell:
        if self.cell is not None:
            return cell_for(self.group, self.cell)
        if self.has_fields:
            raise InputError("Fields w belong to a cell of a certain size: give the cell.")
        cell = generic_cell(self.group)
        if len(free_strains(self.group, cell)) > 1:
            raise InputError(f"{self.group.symbol} does not fix the shape of the cell: give its lengths, or ratios.")
        return cell.scaled(1 / cell.lengths[0])

    @property
    def has_fields(self) -> bool:
        """Whether `field` holds w for each monomer type, rather than one pattern."""
        return self.field is not None and self.field.ndim > self.group.dim

    @functools.cached_property
    def wavenumber(self) -> float:
        """The wavenumber in `cell` that should match the melt's softest wave."""
        g, dim = self.cell.reciprocal_metric, self.group.dim
        if self.particles:  # as for lamellae, hexagonal cylinders or bcc spheres with this volume each
            count = sum(len(self.group.positions(x)) for *x, weight in self.particles if weight > 0)
            volume = np.linalg.det(self.cell.vectors) / max(count, 1)
            return float(2 * np.pi * ((1, 2 / 3**0.5, 2**0.5)[dim - 1] / volume) ** (1 / dim))
        if self.waves:
            waves, power = np.array(self.waves)[:, :-1], np.array(self.waves)[:, -1] ** 2
        else:
            waves = shortest_waves(self.field.shape, g).reshape(-1, dim)[1:]
            power = abs(amplitudes(self.field, dim)).ravel()[1:] ** 2
        return float(np.sqrt(squared_length(waves, g)) @ power / max(power.sum(), TINY))

    def pattern(self, grid: tuple[int, ...]) -> np.ndarray:
        """A function with the group's symmetry, mean 0 and variance 1, that is high in the core."""
        if self.particles:
            shape = self._particle_pattern(grid)
        elif self.waves:
            shape = np.sum([amplitude * self._star(h, grid) for *h, amplitude in self.waves], axis=0)
        else:
            shape = self.group.symmetrize(resample(self.field, grid, self.cell))
        if not shape.std() > EXACT * abs(shape).max():
            raise InputError(
                f"The pattern of {self.name} is flat on the grid {list(grid)}: check it, or refine the grid."
            )
        return (shape - shape.mean()) / shape.std()

    def _particle_pattern(self, grid: tuple[int, ...]) -> np.ndarray:
        g = self.cell.reciprocal_metric
        waves = shortest_waves(grid, g)
        envelope = np.exp(-PARTICLE_SIZE * squared_length(waves, g) / self.wavenumber**2)
        near, coefficients = envelope > FAINTEST, np.zeros(grid, complex)
        for *x, weight in self.particles:
            coefficients[near] += weight * np.exp(-2j * np.pi * waves[near] @ self.group.positions(x).T).sum(1)
        return self.group.symmetrize(synthesis(coefficients * envelope, len(grid)).real)

    def _star(self, h: list[float], grid: tuple[int, ...]) -> np.ndarray:
        angle = 2 * np.pi * np.tensordot(np.divide(h, grid), np.indices(grid), 1)
        for wave in (np.cos(angle), np.sin(angle)):
            if (star := self.group.symmetrize(wave)).std() > EXTINCT:
                return star / star.std()
        raise InputError(f"The wave {[int(n) for n in h]} is extinct in {self.group.symbol}: choose an allowed one.")

    def __repr__(self) -> str:
        kind = "particles" if self.particles else "waves" if self.waves else "a field"
        return f"<Phase {self.name}: {self.group.symbol}, from {kind}>"


def holds_fractions(values: np.ndarray) -> bool:
    """Whether values[monomer, *grid] are volume fractions rather than fields. Files do not say which."""
    return bool(np.sqrt(np.mean((values.sum(0) - 1) ** 2)) < FRACTIONS_SUM and values.min() > LEAST_FRACTION)


def _rows(rows: Any, dim: int, what: str) -> tuple[tuple[float, ...], ...]:
    for row in rows:
        if not isinstance(row, list | tuple | np.ndarray) or len(row) not in (dim, dim + 1):
            raise InputError(f"{what}: each entry has {dim} numbers and optionally a weight, not {row!r}.")
    return tuple(tuple(finite(x, f"{what}: an entry") for x in [*row, 1.0][: dim + 1]) for row in rows)


def _field(field: Any, group: SpaceGroup) -> np.ndarray:
    array = np.array(field)
    if array.dtype.kind not in "fiub" or array.ndim not in (group.dim, group.dim + 1):
        raise InputError(f"A field for {group.symbol} is a real array [*grid] or [monomer, *grid] in {group.dim}D.")
    if not np.isfinite(array).all():
        raise InputError("The field holds NaN or infinity: mend those values.")
    array, axes = array.astype(float), tuple(range(-group.dim, 0))
    size = np.sqrt(array.var(axes).sum())
    if not size > UNIFORM * abs(array).max():
        raise InputError("The field is uniform: for the homogeneous melt, ask for the phase 'disordered'.")
    grid = group.legal_grid(array.shape[-group.dim :], smooth=False)
    legal = resample(array, grid, generic_cell(group))
    if (lack := np.sqrt((legal - group.symmetrize(legal)).var(axes).sum()) / size) > MOST_ASYMMETRY:
        raise InputError(
            f"The field lacks the symmetry of {group.symbol} ({lack:.0%} does not fit): check the group and origin."
        )
    array.flags.writeable = False
    return array


@functools.cache
def _library() -> dict[str, dict[str, Any]]:
    return tomllib.loads((resources.files(__package__) / "phases.toml").read_text(encoding="utf-8"))


@functools.cache
def _built(name: str) -> Phase:
    return Phase(name=name, **_library()[name])


def phases() -> dict[str, Phase]:
    """The built-in ordered phases, by name. "disordered" is accepted wherever these names are."""
    return {name: _built(name) for name in _library()}


def find_phase(name: Any) -> Phase | None:
    """The built-in phase with this name, alias or group, in any letter case; None for the disordered melt."""
    key = re.sub(r"[\s_-]+", "-", str(name).strip().lower())
    if key in DISORDERED:
        return None
    for known, entry in _library().items():
        if key == known or key in (alias.lower() for alias in entry.get("aliases", ())):
            return _built(known)
    symbol = re.sub(r"[\s_-]|:.*", "", key)
    in_group = [
        known for known, entry in _library().items() if re.sub(r"[_-]|:.*", "", entry["group"].lower()) == symbol
    ]
    if len(in_group) > 1:
        raise InputError(f"Several phases have the group {name}: choose one of {', '.join(in_group)}.")
    if in_group:
        return _built(in_group[0])
    raise InputError(f"Unknown phase {name!r}. {suggestion(key, [*_library(), 'disordered'])}")
