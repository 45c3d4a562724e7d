"""What ties the reduced units of a melt to the laboratory's."""

from dataclasses import dataclass

from .blocks import AnyBlock, mean_makeup

KILOGRAMS_PER_MOLE = 0.602214076  # of a molecule of 1 nm³ at 1 g/cm³


@dataclass(frozen=True)
class Sample:
    """A melt's unit of contour length is `N` segments of the reference `volume`, in nm³. Its unit of b is `b` nm.

    `temperature` is in K, and `densities` are in g/cm³ by monomer type. `chi` has (pair, α, β), for χ = α / T + β.
    """

    temperature: float
    volume: float
    N: float
    b: float
    densities: tuple[tuple[str, float], ...]
    chi: tuple[tuple[str, float, float], ...]

    @property
    def length(self) -> float:
        """b√N, the unit of cells, in nm."""
        return float(self.b * self.N**0.5)

    @property
    def Nbar(self) -> float:
        """The invariant degree of polymerisation, N b⁶ / v²."""
        return self.N * self.b**6 / self.volume**2

    def mass_per_length(self, part: AnyBlock | str) -> float:
        """In kg/mol, of a block or of a solvent's monomer type."""
        shares = {part: 1.0} if isinstance(part, str) else mean_makeup(part)
        density = sum(shares.get(name, 0.0) * value for name, value in self.densities)
        return KILOGRAMS_PER_MOLE * self.N * self.volume * density
