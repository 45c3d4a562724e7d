"""Which domains of a phase a picture shows, where their surfaces lie, and in which colours."""

from typing import NamedTuple

from ..scft.state import State
from .style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED

PALETTE = (BLUE, ORANGE, GREEN, PURPLE, RED)
MATRIX_COLOUR = "#e8e4da"  # pale, so that the domains stand out from what lies between them
FLOOR = 0.7  # this share of a monomer type's least density gives no colour, so that weak order shows too
FAINT = 0.1  # a monomer type whose density varies by less than this share of the strongest one's forms no domain


class Domain(NamedTuple):
    """The region where the density of a monomer type exceeds `level`. It is not `solid` if it would hide the rest.

    In a section, each monomer type gives its colour in proportion to (density - `floor`)².
    """

    name: str
    colour: str
    level: float
    floor: float
    solid: bool

    @property
    def line(self) -> str:
        """The colour of its curve, which must show on white."""
        return GREY if self.colour == MATRIX_COLOUR else self.colour


def domains(state: State) -> list[Domain]:
    """One for each monomer type. The most abundant, apart from the core, is the matrix, and is left clear."""
    names, phi = state.melt.monomers, state.phi.reshape(len(state.phi), -1)
    core, contrast = names.index(state.core), phi.max(1) - phi.min(1)
    others = sorted((i for i in range(len(names)) if i != core), key=lambda i: phi[i].mean())
    colours = {i: PALETTE[n % len(PALETTE)] for n, i in enumerate([core, *others[:-1]])}
    regions = []
    for i, name in enumerate(names):
        solid = i == core or (i in colours and contrast[i] > FAINT * contrast.max())
        least = float(phi[i].min())
        level = least + float(contrast[i]) / 2
        regions.append(Domain(name, colours.get(i, MATRIX_COLOUR), level, FLOOR * least, bool(solid)))
    return regions
