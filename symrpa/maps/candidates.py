"""The phases that a diagram compares, each with every core unless one is named."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..boundaries.ordering import cubic_vertex
from ..entries import spelled
from ..errors import InputError
from ..landscape.starts import MINOR
from ..melt import Melt, is_copolymer
from ..numerics import TINY
from ..resolution.forecasts import grid_for
from ..scft import uniform
from ..scft.state import State
from ..structures.amplitude import possible_cores
from ..structures.phases import Phase, find_phase
from ..structures.solver import check_request
from ..structures.start import choose_core, homogeneous
from .plane import Plane
from .sweep import Source

CORE_MESH = (8, 2)  # melts along and across the sections, in which cores are looked for
NO_SKEW = 1e-3  # a pattern whose third moment is less than this is its own negative
# Of the axes: how far a search's find is followed from where it was found. A long way fails slowly, and wherever the
# find is in equilibrium it spreads from section to section.
FIND_REACH = 0.2
ALIKE = 0.1  # the share by which two enrichments may differ
OWN_OPTIONS = ("grid", "cell", "relax")  # of `solve`: these describe the first phase only


class Candidate(NamedTuple):
    """A phase with one core, and the other arguments of `solve`. The disordered melt has no `source`.

    If the phase is also tried with another core, it is `one_of_several`. One that only a search could give was
    `found_at` a point (u, t).
    """

    name: str
    source: Phase | State | None
    core: str | None
    options: dict[str, Any]
    one_of_several: bool = False
    found_at: tuple[float, float] | None = None

    def can_start_at(self, u: float, t: float) -> bool:
        """Whether it is worth a start at a point, without a solution from nearby."""
        return self.found_at is None or bool(np.hypot(u - self.found_at[0], t - self.found_at[1]) < FIND_REACH)

    @property
    def is_spheres(self) -> bool:
        """Whether it is a packing of particles."""
        return isinstance(self.source, Phase) and len(self.source.particles) > 0

    @property
    def rank(self) -> tuple[int, int]:
        """The cheapest come first, and then the most symmetric: a structure that gains symmetry is the other phase."""
        return self.dim, -len(self.source.group.cosets) if self.source else 0

    @property
    def dim(self) -> int:
        """In how many directions it is periodic."""
        return self.source.group.dim if self.source else 0


def _name_and_core(melt: Melt, text: str) -> tuple[str, str | None]:
    """The two parts of "hexagonal:A". What follows the colon in a group's symbol, as in Fd-3m:2, is no core."""
    name, colon, core = text.rpartition(":")
    if not colon or (core.isdecimal() and core not in melt.monomers):
        name, core = text, ""
    return getattr(find_phase(name), "name", "disordered"), spelled(core, melt.monomers) if core else None


def named_candidates(melt: Melt, phases: Any) -> dict[str, Source]:
    """One phase or several, under names that have the core after a colon, if it is given or needed."""
    sources: dict[str, Source] = {}
    source: Source
    for given in phases if isinstance(phases, list | tuple) else [phases]:
        if isinstance(given, State):
            source, name = given, given.phase if given.phase not in sources else f"{given.phase}:{given.core}"
        elif isinstance(given, Phase):
            source, name = given, given.name
        else:
            phase, core = _name_and_core(melt, str(given))
            source, name = phase, f"{phase}:{core}" if core else phase
        if name in sources:
            raise InputError(f"Give one phase or several different ones, not {name} twice.")
        sources[name] = source
    return sources


def favoured_cores(melt: Melt) -> set[str]:
    """The minority, which forms the cores at strong segregation; and the type that does at weak segregation."""
    fractions = homogeneous(melt)[0]
    if (fractions @ melt.composition > 0).sum() < 2:
        return set()
    cores = {choose_core(melt, fractions, None)}
    if len(melt.monomers) == 2 and uniform.components(melt, fractions).chi[0] < 0:
        cores.add(melt.monomers[0 if cubic_vertex(melt) < 0 else 1])
    return cores


def _is_its_own_inverse(phase: Phase) -> bool:
    """Whether swapping core and matrix gives the same structure, as in lamellae."""
    grid = grid_for(phase.group, phase.cell, 4 * phase.wavenumber)
    return abs(float((phase.pattern(grid) ** 3).mean())) < NO_SKEW


class Cores:
    """The monomer types that can be cores somewhere in a plane."""

    def __init__(self, plane: Plane) -> None:
        centres = itertools.product(*((np.arange(count) + 0.5) / count for count in CORE_MESH))
        melts, names = [plane.melt_at(u * plane.end(t), t) for u, t in centres], np.array(plane.melt.monomers)
        most = np.max([homogeneous(melt)[0] @ melt.composition for melt in melts], axis=0)
        self.favoured = sorted(set().union(*map(favoured_cores, melts)))
        self.present: list[str] = names[most > MINOR].tolist()
        self.of_two: list[str] = names[possible_cores(plane.melt, most * (most > MINOR))].tolist()

    def of(self, source: Phase | State) -> tuple[Sequence[str | None], Sequence[str]]:
        """The likely cores of a phase, and the others. None is the one that `solve` would choose."""
        if isinstance(source, State) or source.has_fields:
            return [None], []
        if source.monomers > 2:
            return [None], self.of_two if len(self.of_two) > 2 else []
        if _is_its_own_inverse(source):
            return [None], self.present if len(self.present) > 2 else []
        return self.favoured or [None], [core for core in self.present if core not in self.favoured]


def checked_candidates(plane: Plane, sources: Mapping[str, Source], options: dict[str, Any]) -> list[Candidate]:
    """The disordered melt, the phases with their likely cores, and those with the others; the cheapest first.

    Stored sections refer to candidates by their numbers, so this order is part of the folder's format.
    """
    cores, likely, unlikely = Cores(plane), list[Candidate](), list[Candidate]()
    for n, (name, given) in enumerate(sources.items()):
        own = {key: value for key, value in options.items() if n == 0 or key not in OWN_OPTIONS}
        source = given if isinstance(given, Phase | State) else find_phase(given)
        core = own.pop("core", None)
        if isinstance(given, str) and name != given:
            name, core = given, name.removeprefix(f"{given}:")
        check_request(plane.melt, given, core, **own)
        if source is None or (isinstance(source, State) and not source.ordered):
            continue
        first, others = ([core], []) if core and isinstance(source, Phase) else cores.of(source)
        likely += [Candidate(name, source, each, own, len(first) + len(others) > 1) for each in first]
        unlikely += [Candidate(name, source, each, own, True) for each in others]
    ordered = [each for part in (likely, unlikely) for each in sorted(part, key=lambda each: each.dim)]
    return [Candidate("disordered", None, None, {}), *ordered]


def number_for(candidates: Sequence[Candidate], number: int, state: State) -> int:
    """The candidate that a solution counts for, if it was started as candidate `number`.

    With three monomer types, starts with different cores lead to one structure, which must have one label everywhere.
    Its core is the type that its domains enrich most, for that is innermost however little there is of it. A short
    block that only mixes with its neighbour ties with it, so of types that are enriched alike, the rarest is taken.
    """
    name, source = candidates[number][:2]
    numbers = {each.core: n for n, each in enumerate(candidates) if each.name == name}
    if len(state.melt.monomers) == 2 or len(numbers) == 1 or not isinstance(source, Phase):
        return number
    if None in numbers:
        return numbers[None]
    chains = [is_copolymer(member) for member in state.melt.species]
    pattern, phi = source.pattern(state.grid).ravel(), state.phi.reshape(len(state.phi), -1)
    enrichment = phi @ (pattern - pattern.mean()) / (phi.sum(1) + TINY)
    is_in_a_block = (state.fractions * chains) @ state.melt.composition > 0
    most = enrichment[is_in_a_block].max()
    is_inner = is_in_a_block & (enrichment >= most - ALIKE * abs(most))
    return numbers.get(state.melt.monomers[int(np.where(is_inner, phi.sum(1), np.inf).argmin())], number)
