"""The critical point of ordering, and the core that weak segregation favours.

Let the disordered melt's softest wave have the amplitude A in a hexagonal pattern. Then

    F = F₀ + λ⁻¹ A² + Γ₃ A³ + …

Where Γ₃ is not zero, order sets in by a first-order transition, with spots of the sign that makes Γ₃ A³ negative. The
transitions can end only where λ⁻¹ and Γ₃ vanish together. χ adds nothing to Γ₃, so it is the cubic term of the ideal
gas's -ln Q, in the field w = -S⁻¹ δφ that makes the wave.
"""

from collections.abc import Callable

import numpy as np
import scipy.optimize

from ..cell import coupled_axes
from ..errors import InputError
from ..kernels.layout import layout_for
from ..melt import Melt, contour_unit
from ..scft import uniform
from ..scft.ensembles import closed_melt
from ..scft.gas import Gas
from ..structures.phases import phases
from ..structures.start import homogeneous

GRID, STEPS = (12, 12), 60  # they hold the third harmonic, and leave a millionth in Γ₃
WEAK_FIELD = 0.02  # in kT per chain: the fifth order is negligible, and the third is far above rounding
ROOT_ERROR = 1e-4  # what those two leave in the critical point, as a share of its parameters
DIFFERENCE = 1e-4  # the step of the root finder's derivatives, likewise
ROOT_PRECISION = ROOT_ERROR / 10  # what the root finder adds to that


def ordering_margin(melt: Melt) -> float:
    """λ⁻¹ of the wave by which the disordered melt would order."""
    return uniform.ordering_wave(melt, homogeneous(melt)[0]).value


def cubic_vertex(melt: Melt) -> float:
    """Γ₃, for spots that are rich in the first monomer type."""
    fractions, spots = homogeneous(melt)[0], phases()["hexagonal"]
    wave = uniform.ordering_wave(melt, fractions)
    S = uniform.ideal_response(melt, fractions, np.array(wave.k**2))
    field = -np.linalg.lstsq(S, wave.pattern * np.copysign(1, wave.pattern[0]))[0]
    amplitude = WEAK_FIELD / contour_unit(melt) / abs(field).max()
    g = spots.cell.scaled(spots.wavenumber / wave.k).reciprocal_metric
    layout = layout_for(spots.group, GRID, coupled_axes(g))
    w = layout.compress(np.multiply.outer(amplitude * field, spots.pattern(GRID)))
    steps = STEPS / contour_unit(melt)
    plus, minus = (Gas(closed_melt(melt, fractions), layout, g, steps, sign * w).potential for sign in (1, -1))
    return (plus - minus) / (2 * amplitude**3)


def critical_point(melt_at: Callable[[float, float], Melt], x: float, y: float) -> tuple[float, float] | None:
    """The critical point next to (x, y), if there is one."""

    def conditions(point: np.ndarray) -> list[float]:
        melt = melt_at(*point)
        return [ordering_margin(melt), cubic_vertex(melt)]

    try:
        root = scipy.optimize.root(conditions, [x, y], tol=ROOT_PRECISION, options={"eps": DIFFERENCE**2})
    except InputError:  # the search has left the melts that can exist
        return None
    return (float(root.x[0]), float(root.x[1])) if root.success else None
