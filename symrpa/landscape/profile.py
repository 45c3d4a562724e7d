"""The states between two solutions, and the difference of their free energies."""

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..melt import Chain, Melt
from ..resolution.forecasts import potential
from ..scft.fourier import resample
from ..scft.state import LEAST_TOL, State
from ..structures.solver import solve

LEAST_SPACING = 0.02  # of the states that are kept on the way, in the sense of `separation`
UNIT_LENGTH = 1e-3  # blocks that are typed to three places add up to 1 this well
MOST_FRAMES = 12  # between two solutions
TIGHTER = 10  # the factor by which tol is lowered to resolve a difference
MOST_TIGHTENINGS = 2


@dataclass(frozen=True, eq=False)
class Path:
    """The `states` along a path, the `distance` of each from the first, and the `free_energy` at each.

    The states are for looking at: they lie in the path's subgroup, on the grids of the search, and only those at the
    ends and at a saddle are solutions. A distance of 1 is a change as large as the pattern, or a strain of 1. Where a
    species has a given `mu`, `free_energy` is the potential that falls: F less Σ φ μ / size of those species.
    """

    states: tuple[State, ...]
    distance: np.ndarray
    free_energy: np.ndarray

    def reversed(self) -> "Path":
        """The same path from its other end."""
        return Path(self.states[::-1], self.distance[-1] - self.distance[::-1], self.free_energy[::-1])


def height(state: State) -> float:
    """What falls on the way down: F, or the grand potential where a μ is given, in the units of F."""
    return potential(state) / state.melt.N


def energy_unit(melt: Melt) -> str:
    """What N times a free energy is in. That is a chain only if all chains have the length 1."""
    is_chain = all(abs(member.size - 1) < UNIT_LENGTH for member in melt.species if isinstance(member, Chain))
    return "kT per chain" if is_chain and len(melt.species) == 1 else "kT per unit of contour length"


def changes_along(path: Path) -> np.ndarray:
    """The change of the free energy since the start, in the `energy_unit`."""
    return np.asarray(path.states[0].melt.N * (path.free_energy - path.free_energy[0]))


def separation(one: State, other: State, size: float) -> float:
    """The change of the densities relative to `size`, and the strain, between two states in one setting."""
    change = ((resample(one.phi, other.grid, one.cell) - other.phi) ** 2).sum(0).mean() / size**2
    to_unit = np.linalg.inv(one.cell.vectors)
    strain = to_unit @ (other.cell.metric - one.cell.metric) @ to_unit.T / 2
    return float(np.sqrt(change + (strain**2).sum()))


def spaced(states: Iterable[State], size: float) -> list[State]:
    """The first and the last of the states, and those between that have moved on visibly."""
    kept: list[State] = []
    for state in states:
        if len(kept) > 1 and separation(kept[-2], kept[-1], size) < LEAST_SPACING:
            kept.pop()
        kept.append(state)
    return kept


def leg(states: Sequence[State], top: State, bottom: State, size: float) -> Path:
    """The path down through `states`, whose ends stand for the solutions `top` and `bottom`. `size` is the pattern's.

    The coarser resolution of a search moves all its free energies a little. They are scaled to meet the solutions'.
    """
    falling = [states[0]]
    for state in states[1:-1]:  # a step may lower H and not F, and a change of grid may raise both
        if height(states[-1]) < height(state) < height(falling[-1]):
            falling.append(state)
    falling.append(states[-1])
    distance = np.r_[0, np.cumsum([separation(a, b, size) for a, b in zip(falling, falling[1:], strict=False)])]
    nearest = abs(distance - np.linspace(0, distance[-1], MOST_FRAMES)[:, None]).argmin(1)
    chosen = np.unique(np.r_[0, nearest, len(falling) - 1])
    heights = np.array([height(falling[n]) for n in chosen])
    share = (heights - heights[0]) / (heights[-1] - heights[0])
    scaled = height(top) + share * (height(bottom) - height(top))
    core, frames = (top if top.ordered else bottom).core, []
    for n, shift in zip(chosen, scaled - heights, strict=True):
        frames.append(dataclasses.replace(falling[n], free_energy=falling[n].free_energy + shift, core=core))
    return Path(tuple(frames), distance[chosen], scaled)


def joined(paths: Sequence[Path]) -> Path:
    """One path after another. Where two meet, both their states are kept, as they may lie in different cells."""
    offsets = np.cumsum([0, *(path.distance[-1] for path in paths)])
    return Path(
        tuple(state for path in paths for state in path.states),
        np.concatenate([path.distance + offset for path, offset in zip(paths, offsets, strict=False)]),
        np.concatenate([path.free_energy for path in paths]),
    )


def told_apart(upper: State, lower: State, share: float) -> tuple[State, State]:
    """Two solutions, solved more tightly if need be, until their errors are within `share` of their difference."""
    for _ in range(MOST_TIGHTENINGS):
        allowed = share * abs(height(upper) - height(lower))
        if upper.error + lower.error <= allowed:
            break
        upper, lower = (_tighter(state) if state.error > allowed / 2 else state for state in (upper, lower))
    return upper, lower


def _tighter(state: State) -> State:
    return solve(state.melt, state, tol=max(state.settings.tol / TIGHTER, LEAST_TOL))
