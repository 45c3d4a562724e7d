"""Symmetric patterns to start from. They know no chemistry: lengths are in wavelengths of the melt's own wave.

Few random cells fit a crystal such as Fddd or sigma. A good one puts many allowed reflections on the shell |k| = 1,
where they close in many triangles. Landau's theory measures both. Write ψ = Σ aₛ fₛ over the group's stars, with
⟨ψ²⟩ = 1. Then

    E = ξ Σ aₛ² (kₛ² - 1)² - γ ⟨ψ³⟩ + ⟨ψ⁴⟩.

A small γ favours layers and networks, and a large one spheres. E takes two products of small matrices, so thousands of
random cells are relaxed in the time of one solution. They start from noise, or from packings on Wyckoff positions. Each
kₛ² is linear in the reciprocal metric, so the best cell for given aₛ is a least-squares fit.
"""

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from spacegroups import SpaceGroup, space_group

from ..cell import Cell, free_strains, generic_cell, shortest_waves, squared_length
from ..kernels.gathers import orbits_of
from ..numerics import TINY_SINGLE
from ..scft.fourier import amplitudes, synthesis
from ..scft.waves import Waves

Random = np.random.Generator

PLANE_GROUPS = "p1 p2 pm pg cm p2mm p2mg p2gg c2mm p4 p4mm p4gm p3 p3m1 p31m p6 p6mm".split()  # noqa: SIM905
LEAST_ORDER = 8  # of a point group in 3D. Crystals of less symmetry are reached by descents from these
MIRROR_IMAGES = (95, 96, 179, 181, 213)  # of other groups
DOMAIN = {1: 1.0, 2: 2 / 3**0.5, 3: 2**0.5}  # the room for one layer, hexagonal cylinder or bcc sphere
LEAST_ROOM = 0.6  # in a primitive cell, in those domains
SHORTEST_EDGE, LONGEST_EDGE = 0.8, 4.4  # the second is raised where many domains are allowed
ELONGATION = 1.4  # that raised edge, over that of a cube which holds them
CELL_GROWTH = 1.1  # a cell that relaxes further beyond that edge lacks some of its waves
RATIO = 1.6  # the spread of a random cell's edges about their mean, as a factor
SHELL = 0.25  # the width in k² of the noise
#: γ for layers and two like cores; for cylinders and networks; for cylinders and spheres; and for packings of spheres.
SKEWS = (0.0, 1.2, 2.5, 5.0)
XI = 6.0  # with this, the gyroid's {220} have a tenth of its power, as they do in a melt
OFF_THE_SHELL = 0.5
NEAR_THE_SHELL = 0.8  # a star counts if its k² is so near to 1 in some cell
CELLS_BY_FREEDOM = {1: 32, 2: 48, 3: 160}  # that are relaxed in one group, by the number of its free parameters
ITERATIONS, TIME_STEP, MOMENTUM = 70, 0.07, 0.75
CELL_INERTIA = 0.03  # it keeps a cell as it is along a direction in which no wave lies
AT_REST = 3e-3  # a pattern that still changes by more in a step is on its way to one of the others
FAINT = 0.03  # a star of a smaller amplitude is left out of a pattern
SAME_MOMENTS = 0.015


class Pattern(NamedTuple):
    """A relaxed pattern for `SKEWS[kind]`, with its `energy` E, and `moments` by which it is told from others.

    `waves` has (*h, real part, imaginary part) of one wave of each star. The primitive cell has room for `domains`.
    """

    group: str
    metric: Sequence[Sequence[float]]
    waves: Sequence[Sequence[float]]
    kind: int
    energy: float
    moments: Sequence[float]
    domains: float
    order: int

    @property
    def cell(self) -> Cell:
        """The cell, in wavelengths."""
        return Cell.from_metric(np.array(self.metric))

    @property
    def is_its_own_negative(self) -> bool:
        """As layers and the single gyroid are, but for a motion of the crystal. Its odd moments then vanish."""
        return max(abs(self.moments[1]), abs(self.moments[3])) < SAME_MOMENTS

    def on_grid(self, grid: tuple[int, ...]) -> np.ndarray:
        """The pattern ψ at the points of a grid."""
        rows = np.array(self.waves)
        waves = Waves(self.cell, rows[:, :-2].astype(int), (rows[:, -2:] @ [1, 1j])[None])
        return _normalised(named_group(self.group).symmetrize(waves.on_grid(grid)[0]))


def _normalised(field: np.ndarray) -> np.ndarray:
    return np.asarray((field - field.mean()) / max(field.std(), TINY_SINGLE))


@functools.cache
def named_group(name: str) -> SpaceGroup:
    """The group of a name in `group_names`."""
    return space_group(name)


@functools.cache
def group_names(dim: int) -> list[str]:
    """The groups in which starts are made. In 3D those are the numbers from the first with LEAST_ORDER rotations on."""
    if dim < 3:
        return ["p-1", "p1"] if dim == 1 else PLANE_GROUPS
    numbers = (str(n) for n in range(47, 231) if n not in MIRROR_IMAGES)
    return [name for name in numbers if len(named_group(name).cosets) >= LEAST_ORDER]


def _longest_edge(dim: int, max_domains: float) -> float:
    return max(LONGEST_EDGE, ELONGATION * (DOMAIN[dim] * max_domains) ** (1 / dim))


def room_in(group: SpaceGroup, metrics: np.ndarray) -> np.ndarray:
    """For how many domains the primitive cells have room, given the metrics [..., dim, dim] in wavelengths."""
    return np.asarray(np.sqrt(abs(np.linalg.det(metrics))) / len(group.centring) / DOMAIN[group.dim])


def random_metrics(group: SpaceGroup, random: Random, sizes: tuple[float, float], count: int) -> np.ndarray:
    """Cells [n, dim, dim] of the group, of random shape, whose room for domains lies between two `sizes`."""
    dim, found = group.dim, np.zeros((0, group.dim, group.dim))
    rotations = group.rotations[group.cosets]
    while len(found) < count:
        edges = np.eye(dim) * RATIO ** random.normal(size=(4 * count, dim, 1))
        edges[:, 1:, 0] += random.uniform(-0.5, 0.5, (4 * count, dim - 1)) * edges[:, :1, 0]
        metrics = (rotations.mT @ (edges @ edges.mT)[:, None] @ rotations).mean(1)
        wanted = random.uniform(np.sqrt(sizes[0]), np.sqrt(sizes[1]), 4 * count) ** 2  # small cells are the likelier
        metrics *= ((wanted / room_in(group, metrics)) ** (2 / dim))[:, None, None]
        lengths = np.sqrt(np.einsum("nii->ni", metrics))
        fits = (lengths.min(1) > SHORTEST_EDGE) & (lengths.max(1) < _longest_edge(dim, sizes[1]))
        found = np.concatenate([found, metrics[fits]])
    return found[:count]


def shell_noise(group: SpaceGroup, cell: Cell, grid: tuple[int, ...], random: Random) -> np.ndarray:
    """A random symmetric field of unit variance, made of the waves near the shell, for a cell in wavelengths."""
    g = cell.reciprocal_metric / (2 * np.pi) ** 2
    weights = 1 / (1 + ((squared_length(shortest_waves(grid, g), g) - 1) / SHELL) ** 4)
    weights.flat[0] = 0
    noise = amplitudes(group.symmetrize(random.normal(size=grid)), group.dim)
    return _normalised(synthesis(weights * noise, group.dim).real)


class _Stars(NamedTuple):
    """Orthonormal functions `values[function, orbit]`. Each is the group's average of Re c exp(2πi h·x)."""

    h: np.ndarray
    c: np.ndarray
    values: np.ndarray
    weight: np.ndarray


def _stars(group: SpaceGroup, reciprocal_metrics: np.ndarray, highest: int) -> _Stars:
    """Those that are near the shell in some of the cells, up to the `highest` index."""
    h = np.array(list(itertools.product(range(-highest, highest + 1), repeat=group.dim)))
    digits = (4 * highest + 1) ** np.arange(group.dim)
    h = h[group.allows(h) & h.any(1) & (h @ digits == (h @ group.laue @ digits).max(0))]
    h = h[(abs(np.einsum("si,nij,sj->ns", h, reciprocal_metrics, h) - 1) < NEAR_THE_SHELL).any(0)]
    grid = tuple(group.legal_grid([4 * highest] * group.dim))
    orbits, period = orbits_of(group, grid), int(np.lcm.reduce(grid))
    points = np.transpose(np.unravel_index(orbits.first, grid)) * (period // np.array(grid))
    turns = np.exp(2j * np.pi * np.arange(period) / period).astype(np.complex64)
    means = np.zeros((len(h), len(points)), np.complex64)
    for R, t in zip(group.rotations[group.cosets], group.translations[group.cosets], strict=True):
        phases = (h @ R).astype(np.float32) @ points.T.astype(np.float32) + np.rint(period * h @ t)[:, None]
        means += turns.take(phases.astype(int), mode="wrap") / len(group.cosets)
    # Where -h is in the star of h, the real and the imaginary part are one function, and the larger is kept.
    parts = np.stack([means.real, means.imag])
    norms = np.sqrt(parts**2 @ orbits.weight)
    is_one = (h @ group.rotations[group.cosets] == -h).all(2).any(0)
    kept = (norms > 0.1 / len(group.cosets)) & (~is_one | (np.arange(2)[:, None] == norms.argmax(0)))
    part, star = np.nonzero(kept)
    values = (parts[kept] / norms[kept][:, None]).astype(np.float32)
    return _Stars(h[star], np.array([1, -1j])[part] / norms[kept], values, orbits.weight.astype(np.float32))


def _packings(stars: _Stars, sites: np.ndarray, spheres: np.ndarray, random: Random) -> np.ndarray:
    """Amplitudes [n, function] of about so many `spheres`, given the `sites` that each orbit has in a primitive cell.

    They sit on random Wyckoff orbits, of which each size is as likely as another.
    """
    by_size = {size: np.flatnonzero(sites == size) for size in np.unique(sites).tolist()}
    occupied = np.zeros((len(spheres), len(sites)), np.float32)
    for row, left in zip(occupied, spheres.tolist(), strict=True):
        while fitting := [size for size in by_size if size < left + 1]:
            size = fitting[random.integers(len(fitting))]
            row[by_size[size][random.integers(len(by_size[size]))]] = size
            left -= size
    return np.asarray(occupied @ stars.values.T)


def _cost(k2: np.ndarray) -> np.ndarray:
    """ξ (k² - 1)², but far more beyond the shell: else a pattern would depend on which harmonics its stars include."""
    d2 = (k2.astype(np.float32) - 1) ** 2
    return np.asarray(XI * d2 * (1 + (d2 / OFF_THE_SHELL**2) ** 2))


def _relaxed(
    stars: _Stars, a: np.ndarray, theta: np.ndarray, squares: np.ndarray, gamma: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Amplitudes a[n, function] and cells θ[n, p] after going down E, with k² = θ·`squares`; and a's last change."""
    project, before = (stars.values * stars.weight).T, a
    products = (squares[:, :, None] * squares[:, None]).reshape(len(squares), -1)
    for _ in range(ITERATIONS):
        ahead = a + np.float32(MOMENTUM) * (a - before)
        ahead /= np.linalg.norm(ahead, axis=1, keepdims=True)
        power, psi = ahead**2, ahead @ stars.values
        normal = (power @ products).reshape(*theta.shape, -1)
        inertia = CELL_INERTIA * np.einsum("npp->n", normal)[:, None] / theta.shape[1]
        target = power @ squares + inertia * theta
        theta = np.linalg.solve(normal + inertia[..., None] * np.eye(theta.shape[1]), target[..., None])[..., 0]
        cost = _cost(theta @ squares.T)
        force = 2 * (psi * psi * (psi - 0.75 * gamma)) @ project
        multiplier = (power * cost + ahead * force).sum(1, keepdims=True)
        before, a = a, (ahead + TIME_STEP * (multiplier * ahead - force)) / (1 + TIME_STEP * cost)
        a /= np.linalg.norm(a, axis=1, keepdims=True)
    return a, theta, np.linalg.norm(a - before, axis=1)


def screened(name: str, random: Random, max_domains: int) -> list[Pattern]:
    """The distinct patterns to which random cells of one group relax."""
    group, cell = named_group(name), generic_cell(named_group(name))
    basis = np.linalg.inv(cell.vectors).T @ free_strains(group, cell) @ np.linalg.inv(cell.vectors)  # of g / 4π²
    count, longest = CELLS_BY_FREEDOM[len(basis)], _longest_edge(group.dim, max_domains)
    metrics = random_metrics(group, random, (LEAST_ROOM, max_domains), count)
    stars = _stars(group, np.linalg.inv(metrics), int(longest + 1))
    if not len(stars.h):
        return []
    theta = np.linalg.inv(metrics).reshape(count, -1) @ np.linalg.pinv(basis.reshape(len(basis), -1))
    squares, kinds = np.einsum("si,pij,sj->sp", stars.h, basis, stars.h), np.arange(count) % len(SKEWS)
    a, packed = random.normal(size=(count, len(stars.h))), kinds == len(SKEWS) - 1
    sites = np.rint(stars.weight / stars.weight.max() * len(group.cosets))
    a[packed] = FAINT * a[packed] + _packings(stars, sites, room_in(group, metrics[packed]), random)
    a /= 1 + ((theta @ squares.T - 1) / SHELL) ** 4
    gamma = np.array(SKEWS, np.float32)[kinds, None]
    a, theta, change = _relaxed(
        stars, (a / np.linalg.norm(a, axis=1, keepdims=True)).astype(np.float32), theta, squares, gamma
    )
    psi, g = a @ stars.values, np.tensordot(theta, basis, 1)
    spread = (a**2 * _cost(theta @ squares.T)).sum(1)
    skew, kurtosis, fifth = ((psi * psi * x) @ stars.weight for x in (psi, psi * psi, psi * psi * psi))
    patterns = []
    for n in np.flatnonzero((change < AT_REST) & (np.linalg.eigvalsh(g)[:, 0] > (2 * longest) ** -2)).tolist():
        metric, strong = np.linalg.inv(g[n]), abs(a[n]) > FAINT
        c, domains = a[n, strong] * stars.c[strong], float(room_in(group, metric))
        fits = domains < max_domains + 1 and np.diag(metric).max() < (CELL_GROWTH * longest) ** 2
        if fits and np.linalg.matrix_rank(np.concatenate(stars.h[strong] @ group.laue)) == group.dim:
            sign = 1 if kinds[n] else np.sign(skew[n])
            moments = [float(x) for x in (spread[n], sign * skew[n], kurtosis[n], sign * fifth[n] / 5)]
            energy = float(spread[n] - SKEWS[kinds[n]] * skew[n] + kurtosis[n])
            waves = np.c_[stars.h[strong], c.real, c.imag].tolist()
            patterns.append(
                Pattern(name, metric.tolist(), waves, int(kinds[n]), energy, moments, domains, len(group.cosets))
            )
    return distinct(patterns)


def distinct(patterns: Iterable[Pattern], known: Sequence[Pattern] = ()) -> list[Pattern]:
    """Those that differ from each other and from the `known` ones, each in its cheapest form, and the lowest first."""
    ordered = [*known, *sorted(patterns, key=lambda x: (len(x.metric), x.domains / x.order))]
    marks = np.array([[x.kind, *x.moments] for x in ordered])
    kept = np.ones(len(ordered), bool)
    for n in range(len(known), len(ordered)):
        kept[n] = not (abs(marks[:n][kept[:n]] - marks[n]).max(1) < SAME_MOMENTS).any()
    return sorted(itertools.compress(ordered[len(known) :], kept[len(known) :]), key=lambda pattern: pattern.energy)
