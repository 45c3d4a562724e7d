"""Single sections of a diagram, real and made up, and what a diagram has at a point."""

from matplotlib.path import Path

from symrpa.maps import comparison
from symrpa.maps.candidates import checked_candidates, named_candidates
from symrpa.maps.plane import checked_plane
from symrpa.maps.section import UNKNOWN, Mark, Section


def drawn_at(found, point):
    """The phases and cores there, or "unknown"."""
    if any(Path(gap.points).contains_point(point) for gap in found.unknown):
        return "unknown"
    (region,) = (each for each in found.regions if Path(each.outline).contains_point(point))
    return [*zip(region.phases, region.cores, strict=True)]


class Sections:
    def __init__(self, melt, names, vary, tol):
        self.plane = checked_plane(melt, vary, tol)
        self.candidates = checked_candidates(self.plane, named_candidates(melt, names), {})

    def at(self, value, *neighbours):
        return comparison.equilibrium_section(self.plane, self.candidates, self.plane.share(1, value), neighbours)

    def phases(self, section, value):
        label = section.labels[sum(mark.u < self.plane.share(0, value) for mark in section.marks)]
        return "unknown" if label == UNKNOWN else [self.candidates[n][0:3:2] for n in label]


def made_up(t, labels, places, missing=()):
    return Section(t, [(n,) for n in labels], [Mark(u, 0.0) for u in places], {}, dict.fromkeys(missing, ""), [], [])
