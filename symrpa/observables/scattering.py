"""`scatter`, `detector` and `powder`: what a small-angle experiment sees."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spacegroups import irreducible_mesh

from ..cell import cartesian_rotations
from ..errors import InputError, finite, positive, suggestion, whole
from ..machine import clock, require_memory, serial_blas
from ..response.refinement import checked_state
from ..response.wavevector import cartesian_k, crystal_k
from ..result import Result, grid_text, rows, vector_text
from ..scft.ladder import Ladder, Question, at_resolution
from ..scft.resolution import Resolution, finer_grid
from ..scft.scales import wavenumber
from ..scft.state import State
from ..zone.stability import stability
from .diffuse import at_bragg, bragg_amplitudes, intensities, laue_images

log = logging.getLogger(__name__)

REACH = 2.2  # the default largest q, relative to `wavenumber`
STREAK = 10  # a brighter pixel comes of a mode with λ⁻¹ below 0.025, which the usual tol fixes only to a few percent
STREAK_ERROR = 0.05  # relative; it does not show on a logarithmic scale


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
            for q, value in zip(self.q[:20], self.intensity, strict=False):
                entries.append(
                    (f"I{vector_text(q)}", f"{value:.5g}" if np.isfinite(value) else "diverges: a Bragg vector")
                )
        else:
            entries.append(
                (
                    self.kind,
                    f"{self.intensity.size} values, up to I = {self.intensity[np.isfinite(self.intensity)].max():.4g}",
                )
            )
        for peak in self.peaks[:8]:
            name = f"peak {{{' '.join(map(str, peak.indices))}}}"
            entries.append((name, f"q = {peak.q:.4g}, {peak.multiplicity} × {peak.intensity:.4g}"))
        return rows(f"Scattering from {self.state.title}; q in {self.unit}", entries)


class _Plan(NamedTuple):
    """The q[..., 3] to compute at, in 1 / b√N, and how to turn their intensities into the result's q and intensity."""

    q: np.ndarray
    finish: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
    normal: np.ndarray | None = None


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


def _length(b: float | None, N: float | None) -> float:
    if (b is None) != (N is None):
        raise InputError("q in nm⁻¹ needs both the reference segment length b, in nm, and the reference length N.")
    return 1.0 if b is None else positive(b, "b") * positive(N, "N") ** 0.5


def _holding(state: State, q: np.ndarray) -> State:
    """The state on a grid that has a wave for every q."""
    while state.ordered and (abs(crystal_k(state, q)[:, : state.dim]).max(0) + 1 > np.array(state.grid) / 2).any():
        need = 2 * abs(crystal_k(state, q)[:, : state.dim]).max() + 2
        if state.settings.fixed_grid or need > 6 * max(state.grid):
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
    seen = (q > 0) & (q <= reach) & (power > 1e-12 * power[1:].max())
    families, first, counts = np.unique(laue_images(state, h[seen]), axis=0, return_index=True, return_counts=True)
    entries = zip(families.tolist(), q[seen][first] / length, counts.tolist(), power[seen][first], strict=True)
    return tuple(sorted((Peak(tuple(i), float(x), n, float(p)) for i, x, n, p in entries), key=lambda peak: peak.q))


def _spots(state: State, peaks: Sequence[Peak], normal: np.ndarray, length: float) -> np.ndarray:
    spots = [np.zeros((0, 4))]
    for peak in peaks:
        images = cartesian_rotations(state.group, state.cell) @ (peak.indices @ state.cell.reciprocal) / length
        q = np.pad(np.unique(np.vstack([images, -images]).round(9) + 0.0, axis=0), ((0, 0), (0, 3 - state.dim)))
        spots.append(np.c_[q, np.full(len(q), peak.intensity)][abs(q @ normal) < 1e-6 * peak.q])
    return np.vstack(spots)


def _with_true_streaks(state: State, contrast: np.ndarray, q: np.ndarray, values: np.ndarray, tol: float) -> np.ndarray:
    """The intensities, with those on the streaks through the Bragg peaks taken from as fine a grid as they need.

    An undulation of layers or cylinders costs only k⁴. Beside a peak that is less than the grid's error, which can even
    turn the intensity negative.
    """
    streaks = (values > STREAK) | (values < -tol)
    if not streaks.any():
        return values

    def measure(rung: State, _: None) -> tuple[np.ndarray, None]:
        return intensities(rung, contrast, q[streaks], tol, exact=True), None

    def excess(errors: np.ndarray, values: np.ndarray) -> float:
        return float((errors / abs(values)).max() / STREAK_ERROR)

    mended = values.copy()
    mended[streaks] = Ladder(state, [Resolution.of(state)]).settle(Question(measure, excess)).values
    return mended


@serial_blas
def _run(
    kind: str,
    plan_for: Callable[[State, float], _Plan],
    state: State,
    contrast: Mapping[str, float] | None = None,
    b: float | None = None,
    N: float | None = None,
    assume_stable: bool = False,
    tol: float | None = None,
) -> Scattering:
    state, tol = checked_state(state, tol)
    weights, length = _contrast(state, contrast), _length(b, N)
    plan = plan_for(state, length)
    q = plan.q.reshape(-1, 3)
    state = _holding(state, q)
    if not assume_stable and (verdict := stability(state)).verdict != "stable":
        if verdict.verdict == "unstable":
            raise InputError(
                f"{state.title} is unstable ({verdict.softest!r}), so its fluctuations grow and the diffuse intensity "
                "has no meaning. Choose a stable state."
            )
        log.warning("The phase may be unstable, and then the intensity has no meaning: %s.", verdict.reason)
    began = clock()
    bragg = at_bragg(state, weights, q)
    if kind == "points" and bragg.any():
        log.warning("At the Bragg vector q = %s the diffuse intensity diverges.", vector_text(q[bragg][0] / length))
    values, error, regular, exact = np.full(len(q), np.inf), 0.0, q[~bragg], kind == "points"
    if len(regular):
        values[~bragg] = intensities(state, weights, regular, tol, exact)
    if len(regular) and state.ordered:
        order = np.argsort(-values[~bragg])  # the brightest are the least certain, but matter little in a picture
        sample = (
            order[:12]
            if exact and len(order) <= 12
            else order[(np.array([0 if exact else 0.02, 0.1, 0.3, 0.7]) * len(order)).astype(int)]
        )

        def measure(rung: State, _: None) -> tuple[np.ndarray, None]:
            known = rung is state
            return values[~bragg][sample] if known else intensities(rung, weights, regular[sample], tol, exact), None

        def share(errors: np.ndarray, values: np.ndarray) -> float:
            return float((errors / np.maximum(abs(values), 1e-6)).max())

        # I = 1 / 4λ⁻¹ for one mode, so tol in λ⁻¹ allows a relative error of 4 I tol in a bright spot.
        def excess(errors: np.ndarray, values: np.ndarray) -> float:
            return share(errors / np.clip(4 * abs(values), 2, 10), values) / tol

        # A lower rung may lack the waves at q, and an intensity near a pole follows no trend.
        checked = Ladder(state, [Resolution.of(state)]).settle(Question(measure, excess))
        if checked.state is not state:
            state = checked.state
            values[~bragg] = intensities(state, weights, regular, tol, exact)
        error = share(checked.error, checked.values) + (0.01 if exact else 1) * tol
        if kind == "detector" and state.dim < 3:
            values[~bragg] = _with_true_streaks(state, weights, regular, values[~bragg], tol)
    shown, intensity = plan.finish(values)
    peaks = _peaks(state, weights, max(REACH * wavenumber(state), np.linalg.norm(q, axis=1).max()), length)
    unit, spots = (
        "1 / b√N" if b is None else "nm⁻¹",
        np.zeros((0, 4)) if plan.normal is None else _spots(state, peaks, plan.normal, length),
    )
    return Scattering(state, kind, weights, shown / length, intensity, peaks, spots, unit, error, clock() - began)


def scatter(state: State, q: Sequence[float] | Sequence[Sequence[float]], **options: Any) -> Scattering:
    """The diffuse intensity I(q) = Σ cᵢ cⱼ Sᵢⱼ(q, q) at one Cartesian q or a list of them, and the Bragg peaks.

    Options: `contrast` maps monomer types to c (default: 1 for the first, 0 for the rest). With `b` in nm and `N`,
    q is in nm⁻¹. The phase is first tested for stability, unless `assume_stable`. `tol` is as for `modes`.
    """

    def plan(_: State, length: float) -> _Plan:
        try:
            points = np.array(q, float, ndmin=2) * length
        except (TypeError, ValueError):
            points = np.zeros(0)
        if points.shape[1:] != (3,) or not np.isfinite(points).all() or not len(points):
            raise InputError(f"q must be three finite Cartesian components, or a list of such, not {q!r}.")
        return _Plan(points, lambda values: (points, values))

    return _run("points", plan, state, **options)


def _reach(state: State, q_max: float | None, length: float) -> float:
    return REACH * wavenumber(state) if q_max is None else positive(q_max, "q_max") * length


def detector(
    state: State, beam: Sequence[int] = (0, 0, 1), q_max: float | None = None, pixels: int = 56, **options: Any
) -> Scattering:
    """The plane of q through 0 that is normal to the lattice direction `beam`, about `pixels` across.

    The pixels form a refinement of the reciprocal lattice, so that they share few k. Options are as for `scatter`.
    """

    def plan(state: State, length: float) -> _Plan:
        if np.shape(beam) != (3,) or not any(beam) or any(finite(x, "The beam") != int(x) or abs(x) > 6 for x in beam):
            raise InputError(
                f"The beam is a lattice direction of three small whole numbers, such as 1 1 1, not {beam!r}."
            )
        reach, units = _reach(state, q_max, length), np.diag([wavenumber(state)] * 3)
        units[: state.dim, : state.dim] = state.cell.reciprocal[: state.dim, : state.dim]
        h = np.indices((25,) * 3).reshape(3, -1).T[::-1] - 12
        inside = (h @ units)[(h @ np.array(beam) == 0) & h.any(1)]
        inside = inside[np.argsort(np.linalg.norm(inside, axis=1).round(9), kind="stable")]
        edges = [inside[0], next(x for x in inside if np.linalg.norm(np.cross(x, inside[0])) > 1e-6 * (x @ x))]
        pitch = 2 * reach / whole(pixels, "pixels", 4)
        require_memory(5e3 * pixels**2, f"A detector of {pixels} pixels across", "Ask for fewer.")
        steps = np.array([edge / max(1, round(np.linalg.norm(edge) / pitch)) for edge in edges])
        counts = np.ceil(reach * np.linalg.norm(np.linalg.pinv(steps), axis=0)).astype(int)
        q = np.moveaxis(np.indices(2 * counts + 1), 0, -1) @ steps - counts @ steps
        seen = np.linalg.norm(q, axis=-1) <= reach

        def finish(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            image = np.full(seen.shape, np.nan)
            image[seen] = values
            return q, image

        return _Plan(q[seen], finish, np.cross(*edges) / np.linalg.norm(np.cross(*edges)))

    return _run("detector", plan, state, **options)


def powder(state: State, q_max: float | None = None, points: int = 60, **options: Any) -> Scattering:
    """The diffuse intensity averaged over directions, at `points` wavenumbers. Options are as for `scatter`.

    The average is over a uniform mesh of q that avoids the Bragg vectors, smoothed over 3% of the main peak's q.
    """

    def plan(state: State, length: float) -> _Plan:
        reach, scale, dim = _reach(state, q_max, length), wavenumber(state), state.dim
        radii, width = np.linspace(0, reach, whole(points, "points", 2) + 1)[1:], 0.03 * scale
        if not state.ordered:
            return _Plan(np.outer(radii, [1, 0, 0]), lambda values: (radii, values))
        mesh = irreducible_mesh(state.group, state.cell.vectors, scale / (16, 10, 8)[dim - 1], shifted=True)
        span = np.ceil((reach + 2 * width) * np.array(state.cell.lengths) / (2 * np.pi)).astype(int) + 2
        require_memory(2e3 * len(mesh.k) * np.prod(2.0 * span + 1), "A powder curve to this q", "Choose a smaller one.")
        h = np.indices(tuple(2 * span + 1)).reshape(dim, -1).T - span
        h = h[state.group.allows(h)]
        q = cartesian_k(state, np.pad((mesh.k[:, None] + h).reshape(-1, dim), ((0, 0), (0, 3 - dim))))
        weights = np.repeat(mesh.weights, len(h))
        if dim < 3:
            heights = np.arange(0.5, 14 * (reach + 2 * width) / scale) * scale / 14
            q = (q[:, None] + np.outer(heights, [0, 0, 1])).reshape(-1, 3)
            weights = np.outer(weights, heights ** (2 - dim)).ravel()
        size = np.linalg.norm(q, axis=1)
        q, weights, size = (array[size < reach + 2 * width] for array in (q, weights, size))

        def finish(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            shown = radii[radii > size.min()]
            exponent = -(((shown[:, None] - size) / width) ** 2) / 2
            kernel = np.exp(exponent - exponent.max(1, keepdims=True)) * weights / size**2
            return shown, kernel @ values / kernel.sum(1)

        return _Plan(q, finish)

    return _run("powder", plan, state, **options)
