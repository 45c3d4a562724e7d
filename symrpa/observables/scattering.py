"""`scatter`, `detector` and `powder`: what a small-angle experiment sees."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..cell import cartesian_rotations
from ..errors import InputError, finite, positive, suggestion
from ..machine import clock, serial_blas
from ..melt import contour_unit
from ..numerics import EXACT_DIGITS
from ..resolution.forecasts import Resolution, finer_grid
from ..resolution.ladder import Ladder, Question, at_resolution
from ..response.modes import grid_floor
from ..response.wavevector import crystal_k
from ..result import Result, grid_text, rows, vector_text
from ..scft.scales import wavenumber
from ..scft.state import State, laboratory_rows
from ..structures.solver import checked_state
from ..zone.stability import stability_by_signs
from .diffuse import at_bragg, bragg_amplitudes, intensities, laue_images
from .patterns import IN_PLANE, Plan, detector_plane, powder_mesh, single_points

log = logging.getLogger(__name__)

REACH = 2.2  # the default largest q, relative to `wavenumber`
STREAK = 10  # a brighter pixel comes of a mode with λ⁻¹ below 0.025, which the usual tol fixes only to a few percent
STREAK_ERROR = 0.05  # relative; it does not show on a logarithmic scale
LISTED_POINTS, LISTED_PEAKS = 20, 8  # in the printed summary
FARTHEST = 6  # times the grid: a q that needs more is probably in other units
DARK = 1e-12  # a peak with less than this share of the strongest one's intensity is an extinction
ALL_CHECKED = 12  # of up to so many single wavevectors, every one is checked against a finer resolution
# Of more, those at these places in the order of brightness. In a picture the very brightest matter little.
CHECKED_POINTS, CHECKED_PIXELS = np.array([0, 0.1, 0.3, 0.7]), np.array([0.02, 0.1, 0.3, 0.7])
FAINT = 1e-6  # the error of a smaller intensity is not taken relative to it
LOOSENESS = (2, 10)  # the least and the most multiple of tol that the relative error of an intensity may be
EXACT_SHARE = 0.01  # of tol: what the linear solve leaves in the intensity at single wavevectors


@dataclass(frozen=True)
class Peak:
    """A family of Bragg reflections: the indices of one, |q|, their number, and |Σ cᵢ φᵢ(G)|² of each."""

    indices: tuple[int, ...]
    q: float
    multiplicity: int
    intensity: float


@dataclass(frozen=True, eq=False, repr=False)
class Scattering(Result):
    """The diffuse `intensity` at `q`, and the Bragg `peaks`; q is in `unit`.

    For `kind` "points", q is [n, 3]. For "detector" it is [row, column, 3], with `spots` [n, (q, intensity)] for the
    reflections in that plane. For "powder" it is |q|. The intensity is infinite at a Bragg vector. `error` is relative,
    and is measured at a sample of the wavevectors if there are many.
    """

    state: State
    kind: str
    contrast: np.ndarray
    q: np.ndarray
    intensity: np.ndarray
    peaks: tuple[Peak, ...]
    spots: np.ndarray
    unit: str
    error: float
    seconds: float

    def to_dict(self) -> dict[str, Any]:
        """The keys of `symrpa scatter --json`; null stands for the divergence at a Bragg vector."""
        return self.state.to_dict() | {
            "kind": self.kind,
            "contrast": dict(zip(self.state.melt.monomers, self.contrast.tolist(), strict=True)),
            "q": self.q.tolist(),
            "intensity": np.where(np.isfinite(self.intensity), self.intensity, None).tolist(),  # type: ignore[call-overload]
            "peaks": [vars(peak) | {"indices": list(peak.indices)} for peak in self.peaks],
            "unit": self.unit,
            "error": self.error,
            "seconds": self.seconds,
        }

    def __repr__(self) -> str:
        entries = [("resolution", f"{self.state.resolution}; relative error {self.error:.0e}")]
        if self.kind == "points":
            for q, value in zip(self.q[:LISTED_POINTS], self.intensity, strict=False):
                text = f"{value:.5g}" if np.isfinite(value) else "diverges: a Bragg vector"
                entries.append((f"I{vector_text(q)}", text))
        else:
            brightest = self.intensity[np.isfinite(self.intensity)].max()
            entries.append((self.kind, f"{self.intensity.size} values, up to I = {brightest:.4g}"))
        for peak in self.peaks[:LISTED_PEAKS]:
            name = f"peak {{{' '.join(map(str, peak.indices))}}}"
            entries.append((name, f"q = {peak.q:.4g}, {peak.multiplicity} × {peak.intensity:.4g}"))
        return rows(f"Scattering from {self.state.title}; q in {self.unit}", entries + laboratory_rows(self.state))


def _contrast(state: State, contrast: Mapping[str, float] | None) -> np.ndarray:
    names = state.melt.monomers
    given = {names[0]: 1.0} if contrast is None else contrast
    if not isinstance(given, Mapping):
        raise InputError(f"The contrast is a table such as {{'A': 1, 'B': 0}}, not {contrast!r}.")
    for name in given:
        if name not in names:
            raise InputError(f"The contrast names unknown monomer {name!r}. {suggestion(name, names)}")
    values = np.array([finite(given.get(name, 0.0), f"The contrast of {name}") for name in names])
    if not np.ptp(values[state.fractions @ state.melt.composition > 0]):
        raise InputError("All monomers have the same contrast, so nothing scatters: make one differ.")
    return values


def _length(state: State, b: float | None, N: float | None) -> float:
    """b√N in the unit of 1 / q."""
    if state.melt.sample:
        if b is not None or N is not None:
            raise InputError("A sample has its own b and N, and its q is in nm⁻¹ already: leave both out.")
        return state.melt.sample.length
    if (b is None) != (N is None):
        raise InputError("q in nm⁻¹ needs both the reference segment length b, in nm, and the reference length N.")
    return 1.0 if b is None else positive(b, "b") * positive(N, "N") ** 0.5


def _holding(state: State, q: np.ndarray) -> State:
    """The state on a grid that has a wave for every q."""
    while state.ordered and (abs(crystal_k(state, q)[:, : state.dim]).max(0) + 1 > np.array(state.grid) / 2).any():
        need = 2 * abs(crystal_k(state, q)[:, : state.dim]).max() + 2
        if state.settings.fixed_grid or need > FARTHEST * max(state.grid):
            raise InputError(
                f"This q is beyond the grid {grid_text(state.grid)}: it needs {need:.0f} points. Check its units."
            )
        state = at_resolution(state, finer_grid(state))
    return state


def _peaks(state: State, contrast: np.ndarray, reach: float, length: float) -> tuple[Peak, ...]:
    if not state.ordered:
        return ()
    h, amplitude = bragg_amplitudes(state, contrast)
    q, power = np.linalg.norm(h @ state.cell.reciprocal, axis=1), abs(amplitude) ** 2
    seen = (q > 0) & (q <= reach) & (power > DARK * power[1:].max())
    families, first, counts = np.unique(laue_images(state, h[seen]), axis=0, return_index=True, return_counts=True)
    entries = zip(families.tolist(), q[seen][first] / length, counts.tolist(), power[seen][first], strict=True)
    return tuple(sorted((Peak(tuple(i), float(x), n, float(p)) for i, x, n, p in entries), key=lambda peak: peak.q))


def _spots(state: State, peaks: Sequence[Peak], normal: np.ndarray, length: float) -> np.ndarray:
    spots = [np.zeros((0, 4))]
    for peak in peaks:
        images = cartesian_rotations(state.group, state.cell) @ (peak.indices @ state.cell.reciprocal) / length
        q = np.pad(
            np.unique(np.vstack([images, -images]).round(EXACT_DIGITS) + 0.0, axis=0), ((0, 0), (0, 3 - state.dim))
        )
        spots.append(np.c_[q, np.full(len(q), peak.intensity)][abs(q @ normal) < IN_PLANE * peak.q])
    return np.vstack(spots)


def _with_true_streaks(state: State, contrast: np.ndarray, q: np.ndarray, values: np.ndarray, tol: float) -> np.ndarray:
    """The intensities, with those on the streaks through the Bragg peaks taken from as fine a grid as they need.

    An undulation of layers or cylinders costs only k⁴. Beside a peak that is less than the grid's error, which can even
    turn the intensity negative.
    """
    unit = contour_unit(state.melt)
    streaks = (values > STREAK * unit) | (values < -tol * unit)
    if not streaks.any():
        return values

    def measure(rung: State, _: None) -> tuple[np.ndarray, None]:
        return intensities(rung, contrast, q[streaks], tol, exact=True), None

    def excess(errors: np.ndarray, values: np.ndarray) -> float:
        return float((errors / abs(values)).max() / STREAK_ERROR)

    mended = values.copy()
    mended[streaks] = Ladder(state, [Resolution.of(state)]).settle(Question(measure, excess)).values
    return mended


def _check_stable(state: State) -> None:
    verdict = stability_by_signs(state)
    if verdict.verdict == "unstable":
        raise InputError(
            f"{state.title} is unstable ({verdict.softest!r}), so its fluctuations grow and the diffuse intensity "
            "has no meaning. Choose a stable state."
        )
    if verdict.verdict == "unresolved":
        log.warning("The phase may be unstable, and then the intensity has no meaning: %s.", verdict.reason)


def _sample(values: np.ndarray, exact: bool) -> np.ndarray:
    """Which of the intensities are checked against a finer resolution. The brightest are the least certain."""
    order = np.argsort(-values)
    if exact and len(order) <= ALL_CHECKED:
        return order
    return order[((CHECKED_POINTS if exact else CHECKED_PIXELS) * len(order)).astype(int)]


def _relative(errors: np.ndarray, values: np.ndarray, unit: float) -> float:
    return float((errors / np.maximum(abs(values), FAINT * unit)).max())


def _checked_intensities(
    state: State, contrast: np.ndarray, q: np.ndarray, tol: float, exact: bool
) -> tuple[State, np.ndarray, float]:
    """The state on a resolution that meets `tol`, the intensities on it, and their relative error."""
    values = intensities(state, contrast, q, tol, exact)
    if not state.ordered:
        return state, values, 0.0
    sample, unit = _sample(values, exact), contour_unit(state.melt)

    def measure(rung: State, _: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        found = values[sample] if rung is state else intensities(rung, contrast, q[sample], tol, exact)
        return found, found

    # I = 1 / 4λ⁻¹ for one mode, so tol in λ⁻¹ allows a relative error of 4 I tol in a bright spot.
    def looseness(values: np.ndarray) -> np.ndarray:
        return np.asarray(np.clip(4 * abs(values) / unit, *LOOSENESS))

    def excess(errors: np.ndarray, values: np.ndarray) -> float:
        return _relative(errors / looseness(values), values, unit) / tol

    # Two grids can agree by accident, and a grid moves all the low eigenvalues by about as much as it pins.
    def floor(rung: State, found: np.ndarray) -> np.ndarray:
        return np.asarray(grid_floor(state, rung) * looseness(found) * abs(found))

    # A lower rung may lack the waves at q, and an intensity near a pole follows no trend.
    checked = Ladder(state, [Resolution.of(state)]).settle(Question(measure, excess, floor))
    if checked.state is not state:
        values = intensities(checked.state, contrast, q, tol, exact)
    return checked.state, values, _relative(checked.error, checked.values, unit) + (EXACT_SHARE if exact else 1) * tol


@serial_blas
def _run(
    kind: str,
    plan_for: Callable[[State, float], Plan],
    state: State,
    contrast: Mapping[str, float] | None = None,
    b: float | None = None,
    N: float | None = None,
    assume_stable: bool = False,
    tol: float | None = None,
) -> Scattering:
    state, tol = checked_state(state, tol)
    weights, length = _contrast(state, contrast), _length(state, b, N)
    plan = plan_for(state, length)
    q = plan.q.reshape(-1, 3)
    state = _holding(state, q)
    if not assume_stable:
        _check_stable(state)

    began = clock()
    bragg = at_bragg(state, weights, q)
    if kind == "points" and bragg.any():
        log.warning("At the Bragg vector q = %s the diffuse intensity diverges.", vector_text(q[bragg][0] / length))
    values, error = np.full(len(q), np.inf), 0.0
    if not bragg.all():
        state, values[~bragg], error = _checked_intensities(state, weights, q[~bragg], tol, exact=kind == "points")
        if kind == "detector" and state.ordered and state.dim < 3:
            values[~bragg] = _with_true_streaks(state, weights, q[~bragg], values[~bragg], tol)
    shown, intensity = plan.finish(values)
    peaks = _peaks(state, weights, max(REACH * wavenumber(state), np.linalg.norm(q, axis=1).max()), length)
    spots = np.zeros((0, 4)) if plan.normal is None else _spots(state, peaks, plan.normal, length)
    unit = "1 / b√N" if b is None and state.melt.sample is None else "nm⁻¹"
    return Scattering(state, kind, weights, shown / length, intensity, peaks, spots, unit, error, clock() - began)


def scatter(state: State, q: Sequence[float] | Sequence[Sequence[float]], **options: Any) -> Scattering:
    """The diffuse intensity I(q) = Σ cᵢ cⱼ Sᵢⱼ(q, q) at one Cartesian q or a list of them, and the Bragg peaks.

    Options: `contrast` maps monomer types to c (default: 1 for the first, 0 for the rest). With `b` in nm and `N`,
    and for a sample, q is in nm⁻¹. The phase is first tested for stability, unless `assume_stable`. `tol` is as for
    `modes`.
    """

    return _run("points", lambda _, length: single_points(q, length), state, **options)


def _reach(state: State, q_max: float | None, length: float) -> float:
    return REACH * wavenumber(state) if q_max is None else positive(q_max, "q_max") * length


def detector(
    state: State, beam: Sequence[int] = (0, 0, 1), q_max: float | None = None, pixels: int = 56, **options: Any
) -> Scattering:
    """The plane of q through 0 that is normal to the lattice direction `beam`, about `pixels` across.

    The pixels form a refinement of the reciprocal lattice, so that they share few k. Options are as for `scatter`.
    """

    def plan(state: State, length: float) -> Plan:
        return detector_plane(state, beam, _reach(state, q_max, length), pixels)

    return _run("detector", plan, state, **options)


def powder(state: State, q_max: float | None = None, points: int = 60, **options: Any) -> Scattering:
    """The diffuse intensity averaged over directions, at `points` wavenumbers. Options are as for `scatter`.

    The average is over a uniform mesh of q that avoids the Bragg vectors, smoothed over 3% of the main peak's q.
    """

    def plan(state: State, length: float) -> Plan:
        return powder_mesh(state, _reach(state, q_max, length), points)

    return _run("powder", plan, state, **options)
