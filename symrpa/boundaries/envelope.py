"""What is in equilibrium along a parameter, given each phase's curve.

That is the lowest curve. Two curves that meet at slopes s and s′ with errors e and e′ do so within

    δp = (e + e′) / |s - s′|.

If the parameter is the composition of a closed binary mixture, it is instead the convex hull of the free energies.
Where the hull is a common tangent from φ to φ′, those two coexist. Its slope is off by (e + e′) / |φ - φ′|, so with an
error δs in the curve's own slope,

    δφ = ((e + e′) / |φ - φ′| + δs) / F″(φ).

Both are found on a mesh, which is then made finer around each border.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.optimize
from scipy.special import expit

from ..numerics import TINY_SINGLE
from .energies import Curve, uniform_energy
from .span import Span

MESH = 400  # intervals
ZOOM = 20  # parts into which an interval beside a border is divided
FINEST = 0.01  # of the precision: the spacing at which that ends
PURE = 1e-9  # a mixture is never purer than this, for the sake of ln φ
DILUTE = expit(np.arange(np.log(PURE), -5, 0.25))  # more of the mesh, where φ ln φ bends fastest
CURVATURE_DOUBT = 0.3  # the share by which F″ between two samples may be off


class Contact(NamedTuple):
    """Where a curve leaves the envelope, at point `n` of the mesh. The disordered melt has no `curve`."""

    curve: Curve | None
    n: int


class Border(NamedTuple):
    """A crossing of two curves, or the two ends of a common tangent."""

    left: Contact
    right: Contact


class Envelope:
    """The `value`, `slope` and `error` of the envelope on the `mesh`, as an excess over the disordered melt.

    Row 0 of `values`, `slopes` and `errors` is the disordered melt, and the others are the curves, infinite where they
    have not been followed. `lowest` is the row of least value, which is `touching` unless a tangent passes below it.
    """

    def __init__(self, span: Span, curves: Sequence[Curve], with_disorder: bool = True) -> None:
        self.span, self.curves, self.with_disorder = span, [None, *curves], with_disorder
        points = [np.linspace(span.low, span.high, MESH + 1), *(curve.p for curve in curves)]
        if span.demixes:
            points += [DILUTE, 1 - DILUTE]
        spacing = span.length / MESH
        while True:
            self.mesh = np.unique(np.clip(np.concatenate(points), span.low, span.high))
            self._read_curves()
            self._find_borders()
            if spacing < FINEST * span.precision or not self.borders:
                break
            around = np.linspace(-spacing, spacing, 2 * ZOOM + 1)
            fresh = np.ravel([self.mesh[contact.n] + around for border in self.borders for contact in border])
            points.append(self._apart_from_the_mesh(np.unique(fresh), spacing / ZOOM / 4))
            spacing /= ZOOM
        self.spacing = spacing
        self._read_envelope()

    def _apart_from_the_mesh(self, points: np.ndarray, distance: float) -> np.ndarray:
        """Between points that all but coincide, a slope is rounding error."""
        points = points[np.r_[True, np.diff(points) > distance]]
        n = np.clip(np.searchsorted(self.mesh, points), 1, len(self.mesh) - 1)
        return points[np.minimum(abs(points - self.mesh[n - 1]), abs(points - self.mesh[n])) > distance]

    def _read_curves(self) -> None:
        self.values = np.full((len(self.curves), len(self.mesh)), np.inf)
        self.values[0] = 0 if self.with_disorder else np.inf
        for row, curve in zip(self.values, self.curves, strict=True):
            if curve is not None:
                inside = (self.mesh >= curve.p[0]) & (self.mesh <= curve.p[-1])
                row[inside] = curve.cubic(self.mesh[inside])
        self.lowest, self.value = self.values.argmin(0), self.values.min(0)

    def _find_borders(self) -> None:
        self.touching = np.isfinite(self.value)
        if self.span.demixes:
            self._lay_tangents()
        points = np.flatnonzero(self.touching)
        changes = np.diff(self.lowest[points]) != 0
        changes |= (np.diff(points) > 1) & self.span.demixes
        self.borders = [
            Border(Contact(self.curves[self.lowest[n]], int(n)), Contact(self.curves[self.lowest[m]], int(m)))
            for n, m in zip(points[:-1][changes], points[1:][changes], strict=True)
        ]

    def _lay_tangents(self) -> None:
        """The hull's slopes are the rising sequence that is nearest to the curves' own."""
        points, uniform = np.flatnonzero(self.touching), self._uniform_energy(self.mesh)
        if len(points) < 2:
            return
        energy, widths = (self.value + uniform)[points], np.diff(self.mesh[points])
        corners = points[scipy.optimize.isotonic_regression(np.diff(energy) / widths, weights=widths).blocks]
        for n, m in itertools.pairwise(corners):
            if m > n + 1 and self._is_coexistence(n, m):
                line = np.interp(self.mesh[n + 1 : m], self.mesh[[n, m]], (self.value + uniform)[[n, m]])
                self.value[n + 1 : m], self.touching[n + 1 : m] = line - uniform[n + 1 : m], False

    def _is_coexistence(self, n: int, m: int) -> bool:
        """A cubic through samples of unequal resolution can wave. A phase demixes only if its slopes say so."""
        curve = self.curves[self.lowest[n]]
        if (self.lowest[n : m + 1] != self.lowest[n]).any():
            return True
        if curve is None:
            return bool((self._uniform_curvature(self.mesh[n : m + 1]) < 0).any())
        first, last = np.searchsorted(curve.p, self.mesh[[n, m]])
        return bool((np.diff(self._whole_slopes(curve)[max(first - 1, 0) : last + 1]) < 0).any())

    def _whole_slopes(self, curve: Curve) -> np.ndarray:
        """The slopes of F itself at the samples: the exchange chemical potential."""
        return np.asarray([each.slope for each in curve.samples] + self._uniform_slope(curve.p))

    def _least_curvature(self, curve: Curve, p: float) -> float:
        """F″, from the nearest sample and those on either side whose slopes are clearly other than its own."""
        slopes, errors = self._whole_slopes(curve), np.array([curve.slope_error_of(each) for each in curve.samples])
        n = int(abs(curve.p - p).argmin())
        clear = np.flatnonzero(abs(slopes - slopes[n]) > errors + errors[n])
        beside = [*clear[clear < n][-1:], *clear[clear > n][:1]]
        curvatures = [(slopes[m] - slopes[n]) / (curve.p[m] - curve.p[n]) for m in beside]
        return float(min((each for each in curvatures if each > 0), default=0))

    def _read_envelope(self) -> None:
        self.slopes, self.errors = np.zeros((2, *self.values.shape))
        for row, curve in enumerate(self.curves):
            if curve is not None:
                self.slopes[row], self.errors[row] = curve.cubic(self.mesh, 1), curve.errors(self.mesh)
        lowest = self.lowest, np.arange(len(self.mesh))
        self.slope = self.slopes[lowest]
        self.error = np.interp(self.mesh, self.mesh[self.touching], self.errors[lowest][self.touching])
        for (_, n), (_, m) in self.borders if self.span.demixes else ():
            ends = self.mesh[[n, m]]
            tangent = np.diff(self.value[[n, m]] + self._uniform_energy(ends)) / np.diff(ends)
            self.slope[n + 1 : m] = tangent - self._uniform_slope(self.mesh[n + 1 : m])

    # The disordered binary mixture has F = Σ φ (ln φ - 1) / N + ½ φ χ φ, with p the share of one species.

    def _in_order(self, p: np.ndarray | float) -> np.ndarray:
        """Fractions [..., species]."""
        return np.stack([p, 1 - p] if self.span.name == "phi.1" else [1 - p, p], axis=-1)

    def _uniform_energy(self, p: np.ndarray) -> np.ndarray:
        return uniform_energy(self.span.melt, self._in_order(p))

    def _uniform_slope(self, p: np.ndarray | float) -> np.ndarray:
        melt, fractions, change = self.span.melt, self._in_order(p), self._in_order(1) - self._in_order(0)
        potentials = np.log(fractions) / [member.size for member in melt.species]
        return np.asarray((potentials + fractions @ melt.composition @ melt.chi @ melt.composition.T) @ change)

    def _uniform_curvature(self, p: np.ndarray | float) -> np.ndarray:
        melt = self.span.melt
        contrast = melt.composition[0] - melt.composition[1]
        entropic = (1 / (self._in_order(p) * [member.size for member in melt.species])).sum(-1)
        return np.asarray(entropic + contrast @ melt.chi @ contrast)

    def place(self, p: float) -> int:
        """The point of the mesh next to p."""
        return int(abs(self.mesh - p).argmin())

    def lowest_at(self, p: float) -> Curve | None:
        """The curve of least value next to p; None for the disordered melt."""
        return self.curves[int(self.lowest[self.place(p)])]

    def touches(self, curve: Curve, p: float) -> bool:
        """Whether a curve is in equilibrium next to p, as one phase."""
        return bool(self.touching[self.place(p)]) and self.lowest_at(p) is curve

    def error_at(self, contact: Contact) -> float:
        """The error of the free energy at a contact."""
        return float(self.errors[self.curves.index(contact.curve), contact.n])

    def crossing_error(self, border: Border) -> float:
        """δp, the error in the place where two curves cross."""
        slopes = [self.slopes[self.curves.index(curve), n] for curve, n in border]
        return sum(map(self.error_at, border)) / max(abs(slopes[0] - slopes[1]), TINY_SINGLE) + self.spacing

    def level_reach(self, border: Border) -> float:
        """How far from their crossing two curves stay within their errors of each other."""
        rows, n = [self.curves.index(curve) for curve, _ in border], border.left.n
        with np.errstate(invalid="ignore"):  # where neither has been followed
            apart = np.flatnonzero(~(np.ptp(self.values[rows], axis=0) < self.errors[rows].sum(0)))
        first, last = apart[apart <= n].max(initial=-1) + 1, apart[apart > n].min(initial=len(self.mesh)) - 1
        return float(max(self.mesh[n] - self.mesh[first], self.mesh[last] - self.mesh[n]))

    def tilt_by(self, contact: Contact, border: Border) -> float:
        """How far the errors of one curve can turn a common tangent, relative to that curve."""
        if contact.curve is None:
            return 0.0
        width = self.mesh[border.right.n] - self.mesh[border.left.n]
        own = contact.curve.slope_error_of(contact.curve.nearest(self.mesh[contact.n]))
        return float(self.error_at(contact) / width + own)

    def contact_error(self, contact: Contact, border: Border) -> float:
        """δφ. Between the nearest sample and the contact, the slope follows from F″ alone."""
        p, other = self.mesh[contact.n], border.right if contact is border.left else border.left
        tilt = self.tilt_by(contact, border) + self.error_at(other) / abs(self.mesh[other.n] - p)
        if contact.curve is None:
            curvature, distance = float(self._uniform_curvature(p)), 0.0
        else:
            curvature, distance = self._least_curvature(contact.curve, p), abs(contact.curve.nearest(p).p - p)
        error = tilt / max(curvature, TINY_SINGLE) + CURVATURE_DOUBT * distance + self.spacing
        return float(max(error, self._flat_reach(contact.curve, p)) if contact.curve else error)

    def _flat_reach(self, curve: Curve, p: float) -> float:
        """How far from p there are samples whose slope cannot be told from the tangent's, for want of any F″."""
        slopes, errors = self._whole_slopes(curve), np.array([curve.slope_error_of(each) for each in curve.samples])
        n = int(abs(curve.p - p).argmin())
        alike = (abs(slopes - slopes[n]) <= errors + errors[n]) & (errors <= 2 * errors[n])
        return float(abs(curve.p[alike] - p).max())
