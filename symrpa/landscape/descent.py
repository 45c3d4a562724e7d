"""`descend`: follow an instability downhill, stage by stage, until a stable phase is reached.

At each stage an unstable mode is chosen. Each of its symmetric directions is followed to a minimum within the subgroup
that it keeps, and the lowest of those minima is the next stage. It may be unstable at another k, so it is judged.
"""

import dataclasses
import itertools
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import ConvergenceError, InputError, TooLargeError, whole
from ..machine import clock, serial_blas
from ..melt import can_demix
from ..response.modes import Mode
from ..response.wavevector import cartesian_k, k_text
from ..result import Result, rows
from ..scft.scales import pattern_size, wavenumber
from ..scft.state import LEAST_TOL, State, laboratory_rows
from ..structures.distortions import Distortion
from ..structures.naming import description, named
from ..structures.sameness import is_same_structure
from ..structures.solver import checked_state
from ..zone.softest import BESIDE_GAMMA
from ..zone.stability import Stability, stability, stability_by_signs
from .downhill import CoarseningError, Search, downhill, failure_text, first_step
from .identify import at_rest, standard_form
from .perturbations import (
    MAX_CELLS,
    Perturbation,
    chosen_perturbation,
    commensurate,
    is_negative,
    listed_mode,
    mode_text,
    negative_modes,
    soft_points,
    strain_perturbations,
)
from .profile import TIGHTER, Path, height, joined, leg, spaced, told_apart

log = logging.getLogger(__name__)

MOST_STAGES = 12


@dataclass(frozen=True)
class Direction:
    """One symmetric direction of a mode that was tried.

    It keeps `group`, sums the waves of so many `arms` ±k, and needs a supercell of so many primitive `cells`. `outcome`
    is the structure that it leads to, with that `free_energy` on the grid of the search, or else why it leads to none.
    """

    group: str
    arms: int
    cells: int
    outcome: str
    free_energy: float | None = None
    taken: bool = False

    def __str__(self) -> str:
        supercell = f", {self.arms} arm{'s' if self.arms > 1 else ''} in {self.cells} cells" if self.cells > 1 else ""
        energy = "" if self.free_energy is None else f", F = {self.free_energy:.6f}"
        return f"{self.group}{supercell}: {self.outcome}{energy}"


@dataclass(frozen=True, eq=False)
class Stage:
    """A stationary `state` on the way down, and how it was left.

    That was along `mode`, in one of the `directions` that were tried, and by this `path`. `remark` says if the mode's k
    is an approximant. The last stage has no mode and no path.
    """

    state: State
    description: str
    mode: Mode | None = None
    remark: str = ""
    directions: tuple[Direction, ...] = ()
    path: Path | None = None

    def to_dict(self) -> dict[str, Any]:
        """An entry of `stages` in the JSON."""
        keys = {"description": self.description, "mode": self.mode and self.mode.to_dict(), "remark": self.remark}
        return self.state.to_dict() | keys | {"directions": [vars(direction) for direction in self.directions]}


@dataclass(frozen=True, eq=False, repr=False)
class Descent(Result):
    """The `stages` from the start to the end, and the `verdict` on the last of them.

    `ending` is "stable", "unresolved", "demixing", "too large" (no supercell that is allowed holds an unstable mode) or
    "stuck" (no direction leads to a lower stationary point). `reason` says it in words.
    """

    stages: tuple[Stage, ...]
    verdict: str
    ending: str
    reason: str
    seconds: float

    @property
    def state(self) -> State:
        """Where the descent ends."""
        return self.stages[-1].state

    @property
    def path(self) -> Path:
        """The states from the start to the end, with the free energy at each."""
        legs = [stage.path for stage in self.stages if stage.path]
        return joined(legs) if legs else Path((self.state,), np.zeros(1), np.array([height(self.state)]))

    def to_dict(self) -> dict[str, Any]:
        """The keys of `symrpa descend --json`."""
        keys = {key: getattr(self, key) for key in ("verdict", "ending", "reason", "seconds")}
        return self.state.to_dict() | keys | {"stages": [stage.to_dict() for stage in self.stages]}

    def __repr__(self) -> str:
        entries = []
        for n, stage in enumerate(self.stages):
            state = stage.state
            group = f" ({state.group.symbol})" if state.ordered and state.group.symbol not in state.phase else ""
            entries.append((f"stage {n}", f"{state.phase}{group}, F = {state.free_energy:.7f} ± {state.error:.0e}"))
            entries += [("  along", mode_text(stage.mode))] if stage.mode else []
            entries += [("", stage.remark)] if stage.remark else []
            entries += [("  took" if each.taken else "  tried", str(each)) for each in stage.directions]
        entries += [("structure", self.stages[-1].description), ("why it ends", self.reason)]
        return rows(
            f"{self.stages[0].state.title} → {self.state.phase}: {self.verdict.upper()}",
            entries + laboratory_rows(self.state),
        )


class _Trial(NamedTuple):
    """A direction, and the states down to its minimum; or else the `error` that ended it."""

    direction: Direction
    states: Sequence[State] = ()
    error: Exception | None = None


class _Ending(NamedTuple):
    verdict: str
    ending: str
    reason: str


def _trial(state: State, distortion: Distortion, search: Search) -> _Trial:
    log.info("Descending from %s in %s", state.phase, distortion.group.symbol)
    direction = Direction(distortion.group.symbol, len(distortion.arms), distortion.cells, "")
    try:
        surface, crystal, point, _ = first_step(state, distortion, search)
        way = itertools.chain([surface.state(crystal)], downhill(surface, point, search))
        states = spaced(way, pattern_size(state))
    except (ConvergenceError, TooLargeError) as error:
        return _Trial(dataclasses.replace(direction, outcome=failure_text(error)), (), error)
    end = named(states[-1])
    outcome = end.phase if end.core == state.core else f"{end.phase} with the core {end.core}"
    return _Trial(dataclasses.replace(direction, outcome=outcome, free_energy=end.free_energy), states)


def _by_depth(trials: Sequence[_Trial]) -> list[_Trial]:
    """The trials that fell, the deepest first. Of those that end alike, the smallest supercell comes first."""

    def fall(trial: _Trial) -> float:
        return height(trial.states[0]) - height(trial.states[-1]) if trial.states else 0.0

    fallen = [trial for trial in trials if fall(trial) > 0]
    if not fallen:
        return []
    deepest = max(fallen, key=fall)
    alike = [x for x in fallen if x is deepest or is_same_structure(x.states[-1], deepest.states[-1])]
    return alike + sorted((x for x in fallen if not any(x is each for each in alike)), key=fall, reverse=True)


def _step(state: State, perturbation: Perturbation, trials: Sequence[_Trial]) -> tuple[Stage, State] | None:
    """The stage with the deepest of the trials that ends on a solution that is certainly lower, and that solution."""
    for taken in _by_depth(trials):
        try:
            top, bottom = told_apart(state, standard_form(taken.states[-1]), 1.0)
        except ConvergenceError:
            continue
        if height(top) - height(bottom) > top.error + bottom.error:
            directions = tuple(dataclasses.replace(trial.direction, taken=trial is taken) for trial in trials)
            path = leg(taken.states, top, bottom, pattern_size(top if top.ordered else bottom))
            return Stage(top, description(top), perturbation.mode, perturbation.remark, directions, path), bottom
    return None


def _is_long_wave(mode: Mode) -> bool:
    """Whether a mode stands for k → 0, as opposed to Γ itself."""
    size = np.linalg.norm(cartesian_k(mode.state, mode.k))
    if not mode.state.ordered:
        return not size
    return bool(mode.fields is None or 0 < size < BESIDE_GAMMA * wavenumber(mode.state))


class _WaysDown:
    """The choice of a way down from one state. What it learns on the way explains why there is none."""

    def __init__(self, state: State, tol: float, max_cells: int, direction: int | None) -> None:
        self.state, self.tol, self.max_cells, self.direction = state, tol, max_cells, direction
        self.verdict: Stability | None = None
        self.unstable: list[Mode] = []
        self.trials: list[_Trial] = []
        self.obstacle: Exception | None = None
        self.demixes = False

    def perturbations(self) -> Iterator[Perturbation | None]:
        """The unstable modes in the order in which they are tried; None for one that fits no supercell.

        In three dimensions a verdict is dear and Γ needs no supercell, so Γ is asked first. Then comes the softest mode
        of the verdict, and should that lead nowhere, every unstable strain and every unstable mode at a special point.
        """
        state = self.state
        if state.dim == 3 and state.ordered and is_negative(mode := listed_mode(state, "G")):
            yield Perturbation(mode)
        self.verdict = stability(state, tol=self.tol)
        if self.verdict.verdict == "unresolved" and self.tol / TIGHTER >= LEAST_TOL:
            self.verdict = stability(state, tol=self.tol / TIGHTER)
        if self.verdict.verdict != "unstable":
            return
        self.unstable.append(softest := self.verdict.softest)
        by_long_wave = _is_long_wave(softest)
        if not by_long_wave:
            yield commensurate(softest, self.max_cells)
        strains = [x for x in strain_perturbations(state) if x.mode.value < 0] if state.ordered else []
        # A mixture that resists every uniform strain, and yet fails at k → 0, does so by moving molecules afar.
        self.demixes = by_long_wave and not strains and can_demix(state.melt)
        if self.demixes:
            return
        yield from strains
        if by_long_wave and softest.fields is not None:
            yield commensurate(softest, self.max_cells)
        for value, k in soft_points(state, self.max_cells) if state.ordered else ():
            yield from map(Perturbation, negative_modes(state, k) if value < 0 else ())

    def way_down(self, perturbations: Iterator[Perturbation | None]) -> tuple[Stage, State] | None:
        """The stage and the next state, by the first of the perturbations that gets lower."""
        followed: list[Mode] = []
        try:
            for perturbation in filter(None, perturbations):
                if not any(_is_same(perturbation.mode, mode) for mode in followed):
                    followed.append(perturbation.mode)
                    if step := self._follow(perturbation):
                        return step
        except (ConvergenceError, TooLargeError) as error:  # the stages so far are worth more than the error
            self.obstacle = error
        return None

    def _follow(self, perturbation: Perturbation) -> tuple[Stage, State] | None:
        self.unstable.append(perturbation.mode)
        search = Search.near(perturbation.mode.state, perturbation.mode)
        distortions = perturbation.distortions(self.max_cells)
        if self.direction:
            if self.direction > len(distortions):
                raise InputError(f"There is no direction {self.direction}: this mode has {len(distortions)}.")
            distortions = [distortions[self.direction - 1]]
        trials = [_trial(perturbation.mode.state, each, search) for each in distortions]
        self.trials += trials
        return _step(self.state, perturbation, trials)

    def ending(self) -> _Ending:
        """Why no way down was found."""
        errors = [self.obstacle, *(trial.error for trial in self.trials)]
        coarsens = bool(self.trials) and all(isinstance(trial.error, CoarseningError) for trial in self.trials)
        if self.demixes or (coarsens and can_demix(self.state.melt)):
            return _Ending("unstable", "demixing", "the mixture demixes into macroscopic phases, which no cell holds")
        if self.verdict and not self.unstable:
            return _Ending(self.verdict.verdict, self.verdict.verdict, self.verdict.reason)
        verdict = "unstable" if any(map(is_negative, self.unstable)) else "unresolved"
        if memory := next((error for error in errors if isinstance(error, TooLargeError)), None):
            return _Ending(verdict, "too large", f"the next step is too large. {memory}")
        if self.obstacle:
            return _Ending(verdict, "stuck", f"the next step failed. {self.obstacle}")
        mode = self.unstable[0]
        what = "the strain" if mode.fields is None else f"the mode at k = {k_text(mode.state, mode.k)}"
        if not self.trials:
            cells = f"{self.max_cells} cell{'s' if self.max_cells > 1 else ''}"
            return _Ending(verdict, "too large", f"{what} needs a supercell of more than {cells}: raise max_cells")
        return _Ending(verdict, "stuck", f"{what} leads to no stationary point that is certainly lower")


def _is_same(one: Mode, other: Mode) -> bool:
    return one.irrep == other.irrep and abs(one.value - other.value) <= one.error + other.error


def _first_perturbation(ways: _WaysDown, k: Any, number: int | None, irrep: str | None) -> Perturbation | None:
    mode, perturbation = chosen_perturbation(ways.state, k, number, irrep, ways.max_cells)
    if mode.value >= 0:
        raise InputError(
            f"This mode is not unstable ({mode_text(mode)}), so no descent starts along it. Choose another, leave the "
            "choice to symrpa, or ask `barrier` what lies beyond it."
        )
    ways.unstable.append(mode)
    return perturbation


@serial_blas
def descend(
    state: State,
    k: str | Sequence[float] | None = None,
    mode: int | None = None,
    *,
    irrep: str | None = None,
    direction: int | None = None,
    max_cells: int = MAX_CELLS,
    tol: float | None = None,
) -> Descent:
    """What an unstable phase becomes: go downhill with the cell free, stage by stage, until a phase is stable.

    `k`, `irrep` and `mode` choose the first step: the mode with that number, from 1, in the list that `modes` gives, or
    else the lowest. The irrep "strain" stands for the uniform strains. Of a mode's symmetric directions the one that
    falls furthest is taken, unless `direction` gives the number of another, from 1, for the first step.

    No step uses a supercell of more than `max_cells` primitive cells of the phase that it leaves. A k that needs more
    is replaced by a simple one nearby.
    """
    began = clock()
    state, tol = checked_state(state, tol)
    max_cells = whole(max_cells, "max_cells")
    direction = None if direction is None else whole(direction, "direction")
    is_chosen = not (k is None and mode is None and irrep is None)
    state = at_rest(state, tol, keep_cell=is_chosen)
    stages: list[Stage] = []
    while len(stages) < MOST_STAGES:
        ways = _WaysDown(state, tol, max_cells, None if stages else direction)
        perturbations = ways.perturbations()
        if is_chosen and not stages:
            perturbations = iter([_first_perturbation(ways, k, mode, irrep)])
        elif ways.direction:  # its number refers to one mode
            perturbations = itertools.islice(filter(None, perturbations), 1)
        if not (step := ways.way_down(perturbations)):
            ending, tried = ways.ending(), tuple(trial.direction for trial in ways.trials)
            break
        stages.append(step[0])
        state = dataclasses.replace(step[1], settings=dataclasses.replace(step[1].settings, tol=tol))
        log.info("%s has become %s", stages[-1].state.phase, state.phase, extra={"lasting": True})
    else:
        verdict, tried = stability_by_signs(state, tol=tol).verdict, ()
        ending = _Ending(verdict, "stuck" if verdict == "unstable" else verdict, f"{MOST_STAGES} stages are the most")
    return Descent((*stages, Stage(state, description(state), directions=tried)), *ending, clock() - began)
