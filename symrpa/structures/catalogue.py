"""Which built-in phase a structure is, if any.

A group alone does not say: Im-3m holds both bcc spheres and the double primitive network, and Pm-3m holds spheres and
a network with the very same leading waves. So a structure is a built-in phase if it has the phase's group, nearly the
shape of its cell, its leading waves with their signs, and domains of the same shape and number. A name must account for
every monomer type that forms domains of its own: fcc spheres with others in their gaps are rock salt.

The standard setting of a group leaves some choice of axes and origin. We try them all, and keep the one that fits.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spacegroups import Setting

from ..cell import Cell
from ..errors import OrderLostError
from ..numerics import TINY_SINGLE
from ..resolution.forecasts import grid_for
from ..scft.fourier import synthesis
from ..scft.state import State
from ..scft.waves import Waves, waves_of
from .domains import HALF_WAY, Domains, domains
from .phases import Phase, phases
from .roles import Roles, roles

LEADING = 1.3  # waves up to this multiple of the phase's wavenumber lead; the rest depend on the segregation
LEAST_OVERLAP = 0.85  # of the leading waves; the built-in phases reach 0.95 with their own, and 0.8 with another's
MOST_STRAIN = 0.2  # the relative difference of an edge from the built-in shape, at equal volume
LEVELS = (HALF_WAY, 0.6, 0.4)  # weakly segregated domains only just touch, or part, half way up
CORE_SHARE = 0.36  # of the volume: the most that the cores of a built-in pattern fill, together
DOMINANT = 2 / 3  # a type whose domains reach this volume fraction cannot be left out of a name
MISPLACED = 0.1  # a field that lacks the group by this share lies at a point that is no origin of the group
ORIGINS = 24  # the other origins of a standard setting lie at multiples of 1/24
PATTERN_HARMONICS = 4.0  # a grid for a pattern holds this multiple of its wavenumber
ORIGIN_DIGITS, AXES_DIGITS = 6, 3  # of origins or axes whose overlaps agree so far, the first and simplest is taken


class Match(NamedTuple):
    """A built-in phase, the monomer that is its core, and the setting in which the structure lies as the phase does."""

    phase: Phase
    core: str
    setting: Setting


class _Template(NamedTuple):
    waves: Waves
    domains: Domains
    matrix: int  # in how many directions the space between the domains goes on


@functools.cache
def _template(phase: Phase) -> _Template:
    pattern = phase.pattern(grid_for(phase.group, phase.cell, PATTERN_HARMONICS * phase.wavenumber))
    waves = waves_of(pattern[None], phase.cell)
    leading = waves.where(waves.h.any(1) & (waves.wavenumbers < LEADING * phase.wavenumber))
    height = np.quantile(pattern, 1 - CORE_SHARE / (phase.monomers - 1))
    level = max(HALF_WAY, (height - pattern.min()) / np.ptp(pattern))
    return _Template(leading, domains(pattern, phase.cell, level), domains(-pattern, phase.cell, 1 - level).widest)


def _shape(metric: np.ndarray) -> np.ndarray:
    return metric / np.linalg.det(metric) ** (1 / len(metric))


def _other_axes(setting: Setting, phase: Phase) -> Iterator[Setting]:
    """The setting with each choice of edges that keeps the group's rotations and has about the phase's shape."""
    dim, rotations = setting.group.dim, {R.tobytes() for R in setting.group.rotations}
    changes = np.array(list(itertools.product((1, 0, -1), repeat=dim * dim))).reshape(-1, dim, dim)
    changes = changes[abs(np.rint(np.linalg.det(changes))) == 1]  # the columns are the new edges
    inverse_edges = np.linalg.inv(np.linalg.cholesky(_shape(phase.cell.metric)))
    stretches = np.linalg.eigvalsh(inverse_edges @ changes.mT @ _shape(setting.metric) @ changes @ inverse_edges.T)
    changes = changes[abs(np.log(stretches)).max(1) / 2 < MOST_STRAIN]
    for U in sorted(changes, key=lambda U: (np.linalg.det(U) < 0, -np.trace(U))):
        inverse = np.rint(np.linalg.inv(U)).astype(int)
        if all(R.tobytes() in rotations for R in inverse @ setting.group.rotations @ U):
            yield Setting(setting.group, U.T @ setting.metric @ U, inverse @ setting.basis, inverse @ setting.origin)


def _best_origin(waves: Waves, setting: Setting, phase: Phase) -> tuple[float, Setting]:
    """The greatest overlap of one field's leading waves with the phase's, and the setting with that origin."""
    template, grid = _template(phase).waves, (ORIGINS,) * setting.group.dim
    own = waves.in_setting(setting)._replace(cell=phase.cell)
    own = own.where(own.h.any(1) & (own.wavenumbers < LEADING * phase.wavenumber))
    theirs, ours = np.zeros((2, *grid), complex)
    theirs[*(template.h % ORIGINS).T], ours[*(own.h % ORIGINS).T] = template.c[0], own.c[0]
    overlaps = synthesis(ours * theirs.conj(), len(grid)).real / (
        np.linalg.norm(ours) * np.linalg.norm(theirs) + TINY_SINGLE
    )
    shift = np.array(np.unravel_index(overlaps.round(ORIGIN_DIGITS).argmax(), grid)) / ORIGINS
    return float(overlaps.max()), setting._replace(origin=setting.origin + shift)


def _on_a_grid(waves: Waves, setting: Setting) -> np.ndarray:
    standard = waves.in_setting(setting)
    reach = PATTERN_HARMONICS * standard.leading_wavenumber
    return standard.on_grid(grid_for(setting.group, standard.cell, reach))


def _aligned(waves: Waves, setting: Setting, phase: Phase) -> Setting | None:
    """The setting in which one field has the phase's leading waves, if there is one."""
    fits = [_best_origin(waves, turned, phase) for turned in _other_axes(setting, phase)]
    overlap, best = max(fits, key=lambda fit: round(fit[0], AXES_DIGITS), default=(0.0, setting))
    if overlap < LEAST_OVERLAP:
        return None
    field = _on_a_grid(waves, best)
    return best if (field - setting.group.symmetrize(field)).std() < MISPLACED * field.std() else None


def _has_domains(density: np.ndarray, cell: Cell, phase: Phase, level: float) -> bool:
    template = _template(phase)
    if domains(density, cell, level) != template.domains:
        return False
    return domains(-density, cell, 1 - level).widest == template.matrix


def _choices_of_cores(phi: np.ndarray, found: Roles, phase: Phase, own: int) -> list[tuple[int, ...]]:
    """The types that could be the phase's core, or its two cores, in the order in which they are tried.

    A type that is somewhere DOMINANT comes before one that is not. Then the state's `own` core comes first.
    """
    dominant = {n for n, density in enumerate(phi) if density.max() > DOMINANT}
    ranked = sorted(found.shapes, key=lambda n: (n not in dominant, n != own))
    if phase.monomers > 2:
        if (found.matrix is not None) != phase.matrix:
            return []
        return [*itertools.permutations([n for n in ranked if n in found.cores], 2)]
    if phase.group.dim == 1 or len(found.shapes) == 2:
        return [(n,) for n in sorted([*ranked, *found.mixed], key=lambda n: n != own)]
    ranked = sorted([*ranked, *found.mixed], key=lambda n: (found.mixed.get(n, n) not in dominant, n != own))
    return [(n,) for n in ranked if set(found.cores) & dominant <= {found.mixed.get(n, n)}]


def own_setting(state: State) -> Setting:
    """The setting of a state that lies in the standard cell of its group."""
    return Setting(state.group, state.cell.metric, np.eye(state.dim), np.zeros(state.dim))


def match(state: State, setting: Setting) -> Match | None:
    """The built-in phase that the state is, given its full group."""
    candidates = [phase for phase in phases().values() if phase.group == setting.group]
    if not candidates:
        return None
    waves, names = waves_of(state.phi, state.cell), state.melt.monomers
    phi, cell = _on_a_grid(waves, setting), Cell.from_metric(setting.metric)
    found = roles(phi, cell, own := names.index(state.core))
    # A phase with two cores comes before the one that has the same pattern in a single core.
    for count in sorted({phase.monomers for phase in candidates}, reverse=True):
        alike = [phase for phase in candidates if phase.monomers == count]
        choices = {phase: _choices_of_cores(phi, found, phase, own) for phase in alike}
        for cores, level, phase in itertools.product(dict.fromkeys(sum(choices.values(), [])), LEVELS, alike):
            if cores not in choices[phase] or not _has_domains(phi[cores[0]], cell, phase, level):
                continue
            if any(found.shapes[n] != _template(phase).domains for n in cores[1:]):
                continue
            weights = np.array([1, -1][: len(cores)]) / [phi[n].std() for n in cores]
            if aligned := _aligned(waves._replace(c=(weights @ waves.c[list(cores)])[None]), setting, phase):
                return Match(phase, names[cores[0]], aligned)
    return None


def check_unbroken(state: State) -> None:
    """Raise OrderLostError if the cores have broken up into another built-in phase, as perforated layers do to hcp."""
    own = phases().get(state.phase)
    if own is None or own.group != state.group:
        return
    core = state.phi[state.melt.monomers.index(state.core)]
    if domains(core, state.cell, min(LEVELS)).widest >= _template(own).domains.widest:
        return
    if (found := match(state, own_setting(state))) and found.phase is not own:
        raise OrderLostError(f"{state.title}: the fields relax to another phase ({found.phase.name}).")
