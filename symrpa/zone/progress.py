"""One bar for a whole verdict, which names the lowest mode so far. From its pace, the display gives the time left."""

import logging
from collections.abc import Sequence

from ..melt import contour_unit
from ..resolution.forecasts import Resolution, cost
from ..resolution.ladder import Ladder
from ..response.spectrum import MOSTLY
from ..response.wavevector import k_text
from ..scft.state import State
from .spots import Spot

log = logging.getLogger(__name__)

# The work of each stage, in points of the mesh on the same rung; from profiles of networks and spheres.
DESCENTS = 20
CLIMB = 4
LONG_WAVES = 4


class Progress:
    """Work is counted in the `cost` of the rung that does it."""

    def __init__(self, ladder: Ladder) -> None:
        self.ladder, self.left, self.text = ladder, 0.0, ""
        self.lowest: Spot | None = None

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

    def note_lowest(self, spots: Sequence[Spot]) -> None:
        """The lowest of these spots is now the lowest that is known."""
        if log.isEnabledFor(logging.INFO):
            self.lowest = lowest = min(spots, key=lambda spot: spot.value)
            value = lowest.value / contour_unit(lowest.state.melt)
            self.text = f"; lowest so far {value:.3g} at k = {k_text(lowest.state, lowest.k)}"

    def charted(self, spots: Sequence[Spot]) -> None:
        """Some points of the mesh are solved. Those that only slope down to Γ are not named."""
        modes = [spot for spot in spots if self.lowest and spot.value < min(self.lowest.value, 0)]
        if modes := [spot for spot in modes if spot.spectrum.translation_share(spot.level) < MOSTLY]:
            self.note_lowest(modes)
        self._advance("Searching the zone", len(spots) * cost(spots[0].state))

    def descended(self, spots: Sequence[Spot]) -> None:
        """The search is over."""
        self.note_lowest(spots)
        self._advance("Refining", DESCENTS * cost(spots[0].state))

    def climbed(self, spots: Sequence[Spot]) -> None:
        """These spots are measured on one more rung."""
        self.note_lowest(spots)
        self._advance("Refining", CLIMB * cost(spots[0].state))
