"""`modes`: the lowest eigenvalues at one wavevector, with their symmetry, their fields and an error bar."""

import itertools
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import spacegroups

from ..errors import InputError, whole
from ..machine import clock, serial_blas
from ..melt import contour_unit
from ..numerics import EXACT, TINY_SINGLE
from ..resolution.forecasts import Resolution, forecast, steps_for
from ..resolution.ladder import GRID_SAFETY, Ladder, Question
from ..result import Result
from ..scft.state import DEFAULT_TOL, State, laboratory_rows
from ..structures.solver import checked_state
from .refinement import relative, solver_precision, within
from .spectrum import MOSTLY, Level, Sector, Spectrum, spectrum
from .wavevector import carrier, k_text, read_k

log = logging.getLogger(__name__)

MANY, COMPARED = 64, 16  # the top of a grid's spectrum never converges, so of MANY eigenvalues the lowest are compared
# `cheap_error`, with constants that were fitted to the true errors of docs/validation.md.
TAIL = 0.03  # the error for each unit of a mode's weight on the outermost waves, times their cost
OUTER_SHARE = 0.06  # of the grid: the outermost waves, unless the last layer alone is more
LEAST_COST = 50  # of such a wave, beside its k² b²
STEP = 5e-4  # what the steps of the default tol leave
MOST_LISTED = 40  # modes in the printed table


@dataclass(frozen=True, eq=False, repr=False)
class Mode(Result):
    """One level: an eigenvalue λ⁻¹ with its `degeneracy` partners.

    `fields[partner, monomer, *grid]` is the periodic part of δφ = exp(ik·r) fields, with Σᵢ ⟨|δφᵢ|²⟩ = 1; it is real
    at k = 0, and None beyond the lowest 64 of a dense spectrum. `displacement` is the share of the mode that is
    exp(ik·r) ∇φ, and `translation` marks the rigid translations at k = 0. `parity` is ±1 at Γ, given inversion.
    """

    state: State
    k: np.ndarray
    value: float
    error: float
    degeneracy: int
    irrep: str | None
    parity: int | None
    translation: bool
    displacement: float
    fields: np.ndarray | None

    def to_dict(self) -> dict[str, Any]:
        """An entry of `modes` in the JSON."""
        keys = ("value", "error", "degeneracy", "irrep", "parity", "translation")
        return {"k": self.k.tolist()} | {key: getattr(self, key) for key in keys}

    @property
    def label(self) -> str:
        """The irrep and the degeneracy in a few words."""
        return level_label(self.irrep, self.degeneracy, self.translation)

    def __repr__(self) -> str:
        return f"λ⁻¹ = {self.value:.6g} ± {self.error:.0e} at k = {k_text(self.state, self.k)}: {self.label}"


@dataclass(frozen=True, eq=False, repr=False)
class Modes(Result):
    """The lowest `eigenvalues` at `k`, ascending and with repeats, and their levels as `modes`.

    `error` is the largest error in the sense of `tol`, and `error_kind` says how it was found. `state` is the solution
    that was used, which is finer than the given one if `tol` asked for it.
    """

    state: State
    k: np.ndarray
    eigenvalues: np.ndarray
    modes: tuple[Mode, ...]
    error: float
    error_kind: str
    applications: int
    seconds: float

    def to_dict(self) -> dict[str, Any]:
        """The keys of `symrpa modes --json`."""
        return self.state.to_dict() | {
            "k": self.k.tolist(),
            "eigenvalues": self.eigenvalues.tolist(),
            "error": self.error,
            "error_kind": self.error_kind,
            "modes": [mode.to_dict() for mode in self.modes],
            "applications": self.applications,
            "seconds": self.seconds,
        }

    def __repr__(self) -> str:
        lines = [
            f"Modes of {self.state.title} at k = {k_text(self.state, self.k)}",
            f"  {self.state.resolution}; {error_text(self.error, self.error_kind)}",
            f"  {'λ⁻¹':>11}  {'error':>5}  {'×':>2}  irrep",
        ]
        for mode in self.modes[:MOST_LISTED]:
            note = "  translation" if mode.translation else ""
            lines.append(
                f"  {mode.value:11.6f}  {mode.error:5.0e}  {mode.degeneracy:2}  {mode.irrep or ''}{note}".rstrip()
            )
        if len(self.modes) > MOST_LISTED:
            lines.append(f"  and {len(self.modes) - MOST_LISTED} more")
        return "\n".join(lines + [f"  {name}: {text}" for name, text in laboratory_rows(self.state)])


def grid_floor(given: State, rung: State) -> float:
    """The least error that a rung's grid is blamed for in eigenvalues. Below 3D it is cheap to measure instead.

    On the grid of the `given` state, `solve` has seen the pinning in the free energy, and that may exceed the forecast.
    """
    if rung.dim < 3:
        return 0.0
    return max(forecast(rung), given.forecast if rung.grid == given.grid else 0.0)


def error_scale(state: State, value: float) -> float:
    """What an error in the sense of `tol` is to be multiplied by, for an eigenvalue in the melt's own units."""
    return max(1 / contour_unit(state.melt), abs(value))


def level_label(irrep: str | None, degeneracy: int, translation: bool) -> str:
    """A level in a few words, such as 'T2g, threefold'."""
    folds = {1: "single", 2: "twofold", 3: "threefold", 4: "fourfold", 6: "sixfold"}
    words = [irrep, folds.get(degeneracy, f"{degeneracy}-fold"), "translation" if translation else None]
    return ", ".join(word for word in words if word)


def error_text(error: float, kind: str) -> str:
    """An error as text, with how it was found."""
    return f"error {error:.0e} " + ("against other resolutions" if kind == "comparison" else "(a cheap estimate)")


def sector_for(state: State, method: str, symmetry: bool, irrep: str | None = None, subgroup: Any = None) -> Sector:
    """The Sector for a user's arguments."""
    if subgroup is not None and not isinstance(subgroup, spacegroups.SpaceGroup):
        try:
            subgroup = spacegroups.subgroup(state.group, subgroup)
        except spacegroups.GroupError as error:
            raise InputError(str(error)) from None
    return Sector(method, bool(symmetry), irrep, subgroup)


def is_cheap(state: State) -> bool:
    """Whether to spare the comparison with a finer resolution: on a fixed 3D grid, where it would triple the cost."""
    return state.settings.fixed_grid and state.dim == 3 and state.ordered


def cheap_error(solved: Spectrum) -> float:
    """An estimate of the error in the sense of `tol`, without a second calculation.

    For the grid it is the larger of the state's forecast and a term for the modes' own Fourier tails: their weight on
    the outermost waves, times the λ⁻¹ of such waves. For the steps it is the fourth-order law. docs/validation.md sets
    both beside the true error.
    """
    state, worst = solved.state, GRID_SAFETY * solved.state.forecast
    last_layer = 1.01 / min(state.grid)  # a little more, so that rounding cannot leave that layer out
    outer = (abs(solved.indices) / np.array(state.grid)).max(1) > 1 / 2 - max(last_layer, OUTER_SHARE)
    cost = outer * (solved.operator.linear.unit * solved.operator.k2 * state.melt.b.max() ** 2 + LEAST_COST)
    for level in solved.levels[:COMPARED]:
        if level.pairs[0].vector is not None:
            tail = (abs(level.pairs[0].vector[:-1]) ** 2).sum(0) @ cost[solved.basis.wave[level.block.rows[0]]]
            worst = max(worst, TAIL * float(tail) / max(1, abs(level.value)))
    return worst + STEP * (steps_for(state, DEFAULT_TOL) / state.steps) ** 4


def build_modes(solved: Spectrum, groups: Sequence[Sequence[Level]], k: np.ndarray, error: float) -> tuple[Mode, ...]:
    """A Mode for each group of degenerate levels, given the resolution's error in the sense of `tol`."""
    state, zero, start, result = solved.state, solved.k.zero, 0, []
    unit = solved.operator.linear.unit
    known = [all(pair.vector is not None for level in group for pair in level.pairs) for group in groups]
    levels = [level for group in itertools.compress(groups, known) for level in group]
    densities = solved.operator.to_monomers(solved.vectors(*levels)[:, :-1])
    phase = carrier(state, solved.k.periodic - k[: len(state.grid)])
    for group, has_fields in zip(groups, known, strict=True):
        (value, own_error, _), block, fields, share = group[0], group[0].block, None, 0.0
        degeneracy = sum(level.degeneracy for level in group)
        if has_fields:
            fields = densities[start : (start := start + degeneracy)]
            fields = (_real_partners(fields) if zero else fields) * phase
            share = sum(map(solved.translation_share, group)) / len(group)
        symmetry = degeneracy, block.label or None, block.parity if zero else None, zero and share > MOSTLY
        bar = error * max(1, abs(value)) + own_error
        result.append(Mode(state, k, value / unit, bar / unit, *symmetry, share, fields))
    return tuple(result)


def _real_partners(fields: np.ndarray) -> np.ndarray:
    """Real orthonormal functions with the same span, which at k = 0 holds each one's conjugate."""
    flat = fields.reshape(len(fields), -1)
    parts = np.vstack([flat.real, flat.imag])
    lengths, turn = np.linalg.eigh((parts @ parts.T).astype(float) / fields[0, 0].size)
    combinations = (turn / np.sqrt(np.maximum(lengths, TINY_SINGLE)))[:, -len(fields) :]
    return (combinations.T.astype(parts.dtype) @ parts).reshape(fields.shape)


def _degenerate(solved: Spectrum, sector: Sector) -> list[list[Level]]:
    groups: list[list[Level]] = []
    for level in solved.levels:  # without irreps, only equal values tell of a degeneracy
        near = EXACT * max(1, abs(level.value)) + level.error + (groups[-1][0].error if groups else 0)
        if (not sector.symmetry or sector.subgroup) and groups and level.value - groups[-1][0].value < near:
            groups[-1].append(level)
        else:
            groups.append([level])
    return groups


@serial_blas
def modes(
    state: State,
    k: str | Sequence[float] = "G",
    count: int | None = 8,
    *,
    method: str = "auto",
    symmetry: bool = True,
    irrep: str | None = None,
    subgroup: str | spacegroups.SpaceGroup | None = None,
    tol: float | None = None,
) -> Modes:
    """The `count` lowest eigenvalues λ⁻¹ at `k` (a special point's name, or components); None asks for all.

    `method` is "dense", "iterative" or "auto". `symmetry=False` uses plain plane waves. `irrep` keeps the modes of one
    irrep, and `subgroup` those that a subgroup leaves unchanged. The result is compared with other resolutions,
    and refined until it is within `tol`; on a 3D grid that was fixed, the error is a cheap estimate instead.
    """
    began = clock()
    state, tol = checked_state(state, tol)
    vector, sector = read_k(state, k), sector_for(state, method, symmetry, irrep, subgroup)
    wanted = state.w.size if count is None else whole(count, "count")

    ladder = Ladder.below(state, tol) if wanted <= MANY and method != "dense" else Ladder(state, [Resolution.of(state)])
    every: dict[State, Spectrum] = {}

    def measure(rung: State, near: Spectrum | None) -> tuple[np.ndarray, Spectrum]:
        number = wanted if near is None or wanted <= MANY else COMPARED
        solved = spectrum(rung, vector, number, solver_precision(rung, tol, ladder.is_top(rung)), sector, near)
        if number == wanted:
            every[rung] = solved
        return solved.values[: COMPARED if wanted > MANY else None], solved

    if is_cheap(state):
        solved = measure(state, None)[1]
        error, kind = cheap_error(solved), "estimate"
    else:
        checked = ladder.settle(Question(measure, within(tol), lambda rung, _: grid_floor(state, rung)))
        error, kind = relative(checked.error, checked.values), "comparison"
        solved = every.get(checked.state) or measure(checked.state, None)[1]
    levels = build_modes(solved, _degenerate(solved, sector), vector, error)
    total = max((mode.error / error_scale(state, mode.value) for mode in levels), default=error)
    warn_if_coarse(solved.state, total, tol)
    return Modes(
        solved.state,
        vector,
        solved.values / contour_unit(state.melt),
        levels,
        total,
        kind,
        solved.applications,
        clock() - began,
    )


def warn_if_coarse(state: State, error: float, tol: float) -> None:
    """Say so if the resolution that the user fixed cannot meet `tol`."""
    if error > tol:
        log.warning("With %s the error is about %.0e, above tol = %g.", state.resolution, error, tol)
