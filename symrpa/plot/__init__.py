"""Figures of results. They are made without pyplot, so nothing global changes and no screen is needed."""

from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from ..analysis.anatomy import Anatomy
from ..analysis.bands import Bands
from ..analysis.boundaries import LimitCurve
from ..analysis.elastic import Elasticity
from ..analysis.limit import Limit
from ..analysis.scattering import Scattering
from ..analysis.stability import Stability
from ..analysis.table import Sweep
from ..response.modes import Mode, Modes
from ..result import Result
from ..scft.state import State
from . import maps, scattering, spectra, structures

_DRAWINGS: dict[type, Callable[[Any], Figure]] = {
    State: structures.state,
    Mode: structures.mode,
    Anatomy: lambda anatomy: structures.mode(anatomy.mode),
    Stability: lambda verdict: structures.mode(verdict.softest),
    Limit: lambda limit: structures.mode(limit.mode) if limit.mode else structures.state(limit.state),
    Modes: spectra.levels,
    Bands: spectra.bands,
    Elasticity: maps.stiffness,
    LimitCurve: maps.curve,
    Sweep: maps.sweep,
    Scattering: scattering.scattering,
}


def figure(result: Result) -> Figure:
    """The figure of any result."""
    return _DRAWINGS[type(result)](result)
