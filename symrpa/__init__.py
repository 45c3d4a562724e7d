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
    from .cell import Cell as Cell
    from .errors import ConvergenceError as ConvergenceError
    from .errors import InputError as InputError
    from .errors import OrderLostError as OrderLostError
    from .machine import threads as threads
    from .melt import Chain as Chain
    from .melt import Melt as Melt
    from .melt import Solvent as Solvent
    from .melt import diblock as diblock
    from .scft.phases import Phase as Phase
    from .scft.phases import phases as phases
    from .scft.solver import solve as solve
    from .scft.state import State as State

__version__ = "0.1.0"

_HOMES = {
    "cell": ["Cell"],
    "errors": ["ConvergenceError", "InputError", "OrderLostError"],
    "machine": ["threads"],
    "melt": ["Chain", "Melt", "Solvent", "diblock"],
    "scft.phases": ["Phase", "phases"],
    "scft.solver": ["solve"],
    "scft.state": ["State"],
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f".{home}", __name__), name)
    raise AttributeError(f"module 'symrpa' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
