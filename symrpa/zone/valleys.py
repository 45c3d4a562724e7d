"""Following one band downhill in k, to the bottom of its valley.

Each step goes to the minimum of a parabola whose curvature is learnt from the gradients (BFGS), within a trust radius.
The translation branches fall to Γ in any phase, so a descent that is heading there is dropped.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from spacegroups import reduce_k

from ..numerics import EXACT, EXACT_DIGITS
from ..resolution.forecasts import cost
from ..resolution.ladder import CHEAP
from ..response.davidson import Precision
from ..response.spectrum import MOSTLY, SAME_K
from ..response.wavevector import cartesian_k, crystal_k
from ..scft.scales import LONG_WAVE, wavenumber
from ..scft.state import State
from .band_points import BandPoint, evaluate, gradient_of

# Lengths in k are relative to the spacing of the mesh.
NUDGE = np.array([0.16, 0.09, 0.12])  # off every line and plane of symmetry, where a minimum may be a saddle
FIRST_RADIUS, LARGEST_RADIUS = 0.5, 1.5
BASIN = 1.5  # a minimum of the mesh lies no further than this from the bottom of its valley
NEAR_GAMMA = 2.1  # within the second neighbours of Γ, a translation branch is a parabola
AT_GAMMA = 0.3  # and here it cannot be told from Γ
SNAPS = (0.8, 0.25)  # how far to look for a point of higher symmetry

SLACK = 0.01  # a value may be off by this share of its height above the focus
MOST_STEPS = 20
LAST_GAIN = 0.1  # of the precision: a step that promises less is not taken, though the curvature may be far off
FLAT = 10  # an undulation falls as k⁴, and cannot be followed within so many times the precision of Γ
DAMPING = 0.2  # one step lowers the curvature along it to no less than this share (Powell's rule)
NARROWING = 3  # of the trust radius, after a step that rose
CELLS = 3  # reciprocal cells on each side among which the images of k are sought; a centred zone spans two
SQUARINGS = 8  # the operations near a k need not form a group, so their mean is applied 2⁸ times
K_DIGITS, UNMOVED = 10, 1e-12  # a symmetrised k is rounded, so that 0.5 is 0.5; one that moved less is not solved again


class DescentSettings(NamedTuple):
    """What descents on one state share. A valley that cannot reach below the `ceiling` is not followed to its end,
    and values above the `focus` are found less closely.
    """

    state: State
    spacing: float
    precision: float
    pinning: np.ndarray
    ceiling: float = np.inf
    focus: float = np.inf

    def allowed(self, band_point: BandPoint) -> float:
        """The error that is allowed in a band point's value."""
        return float(Precision(self.precision, SLACK, self.focus).allowed(np.array(band_point.value)))

    def evaluate(self, k: np.ndarray, like: BandPoint, warm: bool = True) -> BandPoint:
        """The band of a band point, at another k."""
        precision = Precision(self.precision, SLACK, self.focus)
        return evaluate(self.state, k, like.band, precision, like.spectrum if warm else None)


def all_directions(state: State) -> np.ndarray:
    """The Cartesian axes along which k matters: the periodic ones, and one that stands for the uniform ones."""
    return np.eye(3)[sorted({*range(state.dim), 2})]


def _lattice_points(state: State) -> np.ndarray:
    cells = np.indices((2 * CELLS + 1,) * state.dim).reshape(state.dim, -1).T - CELLS
    return np.asarray(cells[state.group.allows(cells)])


def from_gamma(state: State, k: np.ndarray) -> np.ndarray:
    """The Cartesian vector to k from the nearest Γ. A descent from the zone's boundary may head for the next one."""
    offsets = cartesian_k(state, k - np.pad(_lattice_points(state), ((0, 0), (0, len(k) - state.dim))))
    return np.asarray(offsets[np.linalg.norm(offsets, axis=1).argmin()])


def _images(state: State, k: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The rotations and reciprocal lattice vectors that take k to within `reach` of itself."""
    dim, cells, rotations = state.dim, _lattice_points(state), state.group.laue
    offsets = (k[:dim] @ rotations)[:, None] + cells - k[:dim]
    g, shift = np.nonzero(np.linalg.norm(offsets @ state.cell.reciprocal, axis=2) < reach)
    return rotations[g], cells[shift]


def _symmetrised(state: State, k: np.ndarray, reach: float) -> np.ndarray:
    """The nearby point of higher symmetry: the mean of the images of k that lie within `reach`."""
    dim, result = state.dim, k.copy()
    rotations, shifts = _images(state, k, reach)
    mean_rotation, mean_shift = rotations.mean(0), shifts.mean(0)
    for _ in range(SQUARINGS):
        mean_rotation, mean_shift = mean_rotation @ mean_rotation, mean_shift @ mean_rotation + mean_shift
    result[:dim] = k[:dim] @ mean_rotation + mean_shift
    result[dim:] *= abs(result[dim:]) > reach / 2
    return result.round(K_DIGITS) + 0.0


def _free_directions(state: State, k: np.ndarray) -> np.ndarray:
    """The Cartesian directions in which k can move and keep its symmetry."""
    invariant = _images(state, k, SAME_K)[0].mean(0).round(EXACT_DIGITS) @ state.cell.reciprocal
    periodic = np.pad(scipy.linalg.orth(invariant.T, SAME_K).T, ((0, 0), (0, 3 - state.dim)))
    return np.vstack([periodic, np.eye(3)[2]]) if k[state.dim :].any() else periodic


def is_free(band_point: BandPoint) -> bool:
    """Whether a band point is the bottom of a valley that symmetry does not hold in place."""
    return band_point.curvature is not None and len(_free_directions(band_point.state, band_point.k)) > 0


def _falls_to_gamma(settings: DescentSettings, band_point: BandPoint, gradient: np.ndarray) -> bool:
    if band_point.band >= len(settings.pinning):
        return False
    q, height = from_gamma(settings.state, band_point.k), band_point.value - settings.pinning[band_point.band]
    if height < -settings.precision:
        return False
    if np.linalg.norm(q) < AT_GAMMA * settings.spacing:
        return True
    if q @ gradient <= height:  # a branch that falls to Γ as k², or faster, is steeper than this
        return False
    if height > FLAT * settings.precision:
        return bool(np.linalg.norm(q) < NEAR_GAMMA * settings.spacing)
    # So low a band may be an undulation, or the bottom of a valley that is about to turn negative.
    above_gamma = np.linalg.norm(q[: settings.state.dim]) < NEAR_GAMMA * settings.spacing
    return bool(above_gamma and band_point.spectrum.translation_share(band_point.level) > MOSTLY)


def _learnt(curvature: np.ndarray, move: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The curvature after a move that changed the gradient by so much. It stays positive."""
    expected = curvature @ move
    before, after = move @ expected, move @ change
    if after < DAMPING * before:
        change = expected + (1 - DAMPING) * before / (before - after) * (change - expected)
    return curvature + np.outer(change, change) / (move @ change) - np.outer(expected, expected) / before


def _descend(
    settings: DescentSettings, here: BandPoint, curvature: np.ndarray, directions: np.ndarray, least_steps: int
) -> BandPoint | None:
    state, radius = settings.state, FIRST_RADIUS * settings.spacing
    gradient = gradient_of(here, list(directions)) @ directions
    shortfall = np.inf
    for step in range(MOST_STEPS):
        if _falls_to_gamma(settings, here, gradient):
            return None
        if here.value - np.linalg.norm(gradient) * BASIN * settings.spacing > settings.ceiling:
            break
        move = -np.linalg.solve(directions @ curvature @ directions.T, directions @ gradient) @ directions
        if not move.any():
            break
        move *= min(1.0, radius / float(np.linalg.norm(move)))
        gain = -move @ (gradient + curvature @ move / 2)
        if step >= least_steps and gain < LAST_GAIN * settings.allowed(here):
            shortfall = (gain + here.level.error) / LAST_GAIN  # an error of the eigenvector hides as much gain
            break
        k = here.k + crystal_k(state, move)
        q = from_gamma(state, k)
        k += crystal_k(state, q * max(0.0, LONG_WAVE * wavenumber(state) / float(np.linalg.norm(q)) - 1))
        there = settings.evaluate(k, here)
        new_gradient = gradient_of(there, list(directions)) @ directions
        curvature, length = _learnt(curvature, move, new_gradient - gradient), float(np.linalg.norm(move))
        if there.value < here.value:
            here, gradient = there, new_gradient
            radius = min(max(radius, 2 * length), LARGEST_RADIUS * settings.spacing)
        else:
            radius = length / NARROWING
    k = np.r_[here.k[: state.dim], abs(here.k[state.dim :])]
    return here._replace(k=k, curvature=curvature, shortfall=shortfall)


def find_bottom(settings: DescentSettings, seed: BandPoint, curvature: float) -> BandPoint | None:
    """The minimum near a point of the mesh, at the most symmetric k that will do; None if the band falls to Γ."""
    state, directions = settings.state, all_directions(settings.state)
    nudge = crystal_k(state, settings.spacing * NUDGE * directions.sum(0))
    first = settings.evaluate(seed.k + nudge, seed)
    bottom = _descend(settings, first, curvature * np.eye(3), directions, least_steps=2)
    if bottom is None or bottom.value > settings.ceiling:
        return bottom
    best = bottom
    for k in (_symmetrised(state, bottom.k, reach * settings.spacing) for reach in SNAPS):
        if k.any() and not np.allclose(k, bottom.k, rtol=0, atol=UNMOVED):
            snapped = settings.evaluate(k, bottom)
            if snapped.value < bottom.value + settings.allowed(bottom):
                best = snapped
                break
    k = np.r_[reduce_k(state.group, state.cell.vectors, best.k[: state.dim]).k, best.k[state.dim :]]
    if not np.allclose(k, best.k, rtol=0, atol=EXACT):
        best = settings.evaluate(k, best, warm=False)
        return best._replace(curvature=np.linalg.eigvalsh(bottom.curvature)[0] * np.eye(3))  # type: ignore[arg-type]
    return best._replace(curvature=bottom.curvature)


def follow(settings: DescentSettings, band_point: BandPoint) -> BandPoint | None:
    """A band point of a nearby state, on this one. The bottom of a valley is found again, with its symmetry."""
    here = settings.evaluate(band_point.k, band_point)
    if band_point.curvature is None or not is_free(band_point):
        return here
    directions = _free_directions(settings.state, band_point.k)
    least_steps = 1 if cost(settings.state) < CHEAP else 0  # a step to spare leaves next to no shortfall
    return _descend(settings, here, band_point.curvature, directions, least_steps)
