"""Figures of results. They are made without pyplot, so nothing global changes and no screen is needed."""

from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from ..boundaries.limit import Limit
from ..boundaries.limit_curve import LimitCurve
from ..landscape.barrier import Barrier
from ..landscape.descent import Descent
from ..landscape.discovery import Discovery
from ..landscape.identify import Identity
from ..maps.diagram import Diagram
from ..maps.table import Sweep
from ..observables.elastic import Elasticity
from ..observables.scattering import Scattering
from ..response.anatomy import Anatomy
from ..response.modes import Mode, Modes
from ..result import Result
from ..scft.state import State
from ..zone.bands import Bands
from ..zone.stability import Stability
from . import diagram, discovery, maps, routes, scattering, spectra, structures

_DRAWINGS: dict[type, Callable[[Any], Figure]] = {
    State: structures.state,
    Mode: structures.mode,
    Anatomy: lambda anatomy: structures.mode(anatomy.mode),
    Stability: lambda verdict: structures.mode(verdict.softest),
    Limit: lambda limit: structures.mode(limit.mode) if limit.mode else structures.state(limit.state),
    Identity: lambda identity: structures.state(identity.state),
    Descent: routes.descent,
    Barrier: routes.barrier,
    Discovery: discovery.discovery,
    Modes: spectra.levels,
    Bands: spectra.bands,
    Elasticity: maps.stiffness,
    LimitCurve: maps.curve,
    Sweep: maps.sweep,
    Diagram: diagram.diagram,
    Scattering: scattering.scattering,
}


def figure(result: Result) -> Figure:
    """The figure of any result."""
    return _DRAWINGS[type(result)](result)
