"""The critical points of ordering within a plane, sought from the meetings in which lines meet the disordered melt."""

from collections.abc import Sequence

import numpy as np

from ..boundaries.ordering import critical_point, cubic_vertex, ordering_margin
from ..errors import InputError
from ..melt import contour_unit
from .joined import Critical, Meeting
from .plane import Plane

ASIDE = 0.02  # of the section: how far from a critical point the disordered melt is tested
NO_VERTEX = 1e-6  # Γ₃ below this is rounding
SAME_POINT = 1e-3  # of the axes


def _is_an_onset(plane: Plane, u: float, t: float) -> bool:
    try:
        return all(ordering_margin(plane.melt_at(u + aside, t)) > 0 for aside in (-ASIDE, ASIDE))
    except InputError:
        return False


def _is_isolated(plane: Plane, u: float, t: float) -> bool:
    """Where symmetry makes Γ₃ vanish all around, the ordering is continuous along a whole line."""
    melts = [plane.melt_at(*point) for point in plane.within([u, t] + ASIDE * np.r_[np.eye(2), -np.eye(2)])]
    return any(abs(cubic_vertex(melt)) > NO_VERTEX / contour_unit(melt) for melt in melts)


def with_those_near(plane: Plane, known: Sequence[Critical], meetings: Sequence[Meeting]) -> list[Critical]:
    """The known points, and any that lies within a meeting or near it. With three or more types, none is sought."""
    points = list(known)
    for meeting in meetings if len(plane.melt.monomers) == 2 else ():
        meets_disorder = 0 in meeting.phases and len(meeting.phases) > 1
        if not meets_disorder or any(meeting.holds(point, plane.tol) for point in points):
            continue
        guess = plane.value(0, meeting.centre[0]), plane.value(1, meeting.t)
        if root := critical_point(lambda x, y: plane.melt_at(plane.share(0, x), plane.share(1, y)), *guess):
            u, t = plane.share(0, root[0]), plane.share(1, root[1])
            point = Critical(u, t, _is_an_onset(plane, u, t))
            is_new = all(np.hypot(u - x.u, t - x.t) > SAME_POINT for x in points)
            is_here = meeting.holds(point, plane.tol) or (meeting.is_near(point, plane.tol) and 0 < u < 1 and 0 < t < 1)
            if is_new and is_here and _is_isolated(plane, u, t):
                points.append(point)
    return points
