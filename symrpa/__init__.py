"""Linear response and stability of the ordered phases of block polymer melts.

    gyroid = symrpa.solve(symrpa.diblock(f=0.43, chiN=12), "gyroid")
    symrpa.modes(gyroid, "P", count=16)
    symrpa.bands(gyroid).plot()
    symrpa.stability(gyroid)

Names are imported on first use, so that the command line starts without Numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .boundaries.crossing import crossing as crossing
    from .boundaries.limit_curve import spinodal_curve as spinodal_curve
    from .boundaries.spinodal import spinodal as spinodal
    from .cell import Cell as Cell
    from .errors import ConvergenceError as ConvergenceError
    from .errors import InputError as InputError
    from .errors import OrderLostError as OrderLostError
    from .io.reading import load as load
    from .io.reading import read_job as read_job
    from .io.writing import export as export
    from .landscape.barrier import barrier as barrier
    from .landscape.descent import descend as descend
    from .landscape.identify import identify as identify
    from .machine import threads as threads
    from .maps.discover import discover as discover
    from .maps.survey import diagram as diagram
    from .maps.sweep import sweep as sweep
    from .melt import Chain as Chain
    from .melt import Melt as Melt
    from .melt import Solvent as Solvent
    from .melt import diblock as diblock
    from .observables.elastic import elastic as elastic
    from .observables.scattering import detector as detector
    from .observables.scattering import powder as powder
    from .observables.scattering import scatter as scatter
    from .response.anatomy import describe as describe
    from .response.anatomy import displace as displace
    from .response.forcing import respond as respond
    from .response.matrices import response_matrices as response_matrices
    from .response.modes import Mode as Mode
    from .response.modes import modes as modes
    from .samples import sample as sample
    from .scft.state import State as State
    from .structures.phases import Phase as Phase
    from .structures.phases import phases as phases
    from .structures.solver import solve as solve
    from .zone.bands import bands as bands
    from .zone.stability import stability as stability

__version__ = "0.3.0"

_HOMES = {
    "cell": ["Cell"],
    "errors": ["ConvergenceError", "InputError", "OrderLostError"],
    "machine": ["threads"],
    "melt": ["Chain", "Melt", "Solvent", "diblock"],
    "samples": ["sample"],
    "structures.phases": ["Phase", "phases"],
    "structures.solver": ["solve"],
    "scft.state": ["State"],
    "response.forcing": ["respond"],
    "response.matrices": ["response_matrices"],
    "response.modes": ["Mode", "modes"],
    "response.anatomy": ["describe", "displace"],
    "zone.bands": ["bands"],
    "boundaries.crossing": ["crossing"],
    "boundaries.limit_curve": ["spinodal_curve"],
    "observables.elastic": ["elastic"],
    "observables.scattering": ["detector", "powder", "scatter"],
    "boundaries.spinodal": ["spinodal"],
    "landscape.identify": ["identify"],
    "landscape.descent": ["descend"],
    "landscape.barrier": ["barrier"],
    "zone.stability": ["stability"],
    "maps.survey": ["diagram"],
    "maps.discover": ["discover"],
    "maps.sweep": ["sweep"],
    "io.reading": ["load", "read_job"],
    "io.writing": ["export"],
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f".{home}", __name__), name)
    raise AttributeError(f"module 'symrpa' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
