"""Results as interactive pages: single HTML files that need no server and no network.

Python decides what a page holds: a chart, and scenes, each of which is a structure with perhaps a mode. Fields travel
as their leading plane waves. The scripts in `browser/` sum the waves, find the surfaces, and draw with Plotly.
"""

from collections.abc import Callable
from typing import Any

from ..boundaries.limit import Limit
from ..landscape.barrier import Barrier
from ..landscape.descent import Descent
from ..landscape.discovery import Discovery
from ..landscape.identify import Identity
from ..maps.diagram import Diagram
from ..response.anatomy import Anatomy
from ..response.modes import Mode, Modes
from ..result import Result
from ..scft.state import State
from ..zone.bands import Bands
from ..zone.stability import Stability
from . import diagram, discovery, routes, spectra, structures
from .document import Content, Page, assemble, still

_CONTENTS: dict[type, Callable[[Any], Content]] = {
    State: structures.state,
    Mode: lambda mode: structures.mode(mode)._replace(title=mode.state.title),
    Anatomy: lambda anatomy: structures.mode(anatomy.mode)._replace(title=anatomy.mode.state.title),
    Stability: lambda verdict: structures.mode(verdict.softest),
    Limit: lambda limit: structures.mode(limit.mode) if limit.mode else structures.state(limit.state),
    Identity: lambda identity: structures.state(identity.state),
    Descent: routes.descent,
    Barrier: routes.barrier,
    Discovery: discovery.discovery,
    Diagram: diagram.diagram,
    Modes: spectra.levels,
    Bands: spectra.bands,
}


def page(result: Result) -> Page:
    """The page of any result. One with nothing to turn or click gets its figure."""
    return assemble(repr(result), _CONTENTS.get(type(result), still)(result))
