"""One bar for a whole verdict, which names the lowest mode so far. From its pace, the display gives the time left."""

import logging
from collections.abc import Sequence

from ..melt import contour_unit
from ..resolution.forecasts import Resolution, cost
from ..resolution.ladder import Ladder
from ..response.spectrum import MOSTLY
from ..response.wavevector import k_text
from ..scft.state import State
from .band_points import BandPoint

log = logging.getLogger(__name__)

# The work of each stage, in points of the mesh on the same rung; from profiles of networks and spheres.
DESCENTS = 20
CLIMB = 4
LONG_WAVES = 4


class Progress:
    """Work is counted in the `cost` of the rung that does it."""

    def __init__(self, ladder: Ladder) -> None:
        self.ladder, self.left, self.text = ladder, 0.0, ""
        self.lowest: BandPoint | None = None

    def plan(self, state: State, points: int) -> None:
        """Start the bar, for a search on this state and what follows it."""
        above = self.ladder.resolutions[self.ladder.resolutions.index(Resolution.of(state)) :]
        self.left = (points + DESCENTS + LONG_WAVES) * cost(state) + CLIMB * sum(cost(state, rung) for rung in above)
        self.lowest, self.text = None, ""
        log.info("Searching the zone", extra={"total": self.left})

    def _advance(self, stage: str, work: float) -> None:
        work = min(work, self.left / 2)  # a ladder may grow, so the bar never quite ends
        self.left -= work
        log.info("%s%s", stage, self.text, extra={"advance": work})

    def note_lowest(self, band_points: Sequence[BandPoint]) -> None:
        """The lowest of these band points is now the lowest that is known."""
        if log.isEnabledFor(logging.INFO):
            self.lowest = lowest = min(band_points, key=lambda band_point: band_point.value)
            value = lowest.value / contour_unit(lowest.state.melt)
            self.text = f"; lowest so far {value:.3g} at k = {k_text(lowest.state, lowest.k)}"

    def solved(self, band_points: Sequence[BandPoint]) -> None:
        """Some points of the mesh are solved. Those that only slope down to Γ are not named."""
        modes = [
            band_point for band_point in band_points if self.lowest and band_point.value < min(self.lowest.value, 0)
        ]
        if modes := [
            band_point for band_point in modes if band_point.spectrum.translation_share(band_point.level) < MOSTLY
        ]:
            self.note_lowest(modes)
        self._advance("Searching the zone", len(band_points) * cost(band_points[0].state))

    def descended(self, band_points: Sequence[BandPoint]) -> None:
        """The search is over."""
        self.note_lowest(band_points)
        self._advance("Refining", DESCENTS * cost(band_points[0].state))

    def climbed(self, band_points: Sequence[BandPoint]) -> None:
        """These band points are measured on one more rung."""
        self.note_lowest(band_points)
        self._advance("Refining", CLIMB * cost(band_points[0].state))
