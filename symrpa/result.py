"""What every result can do: print itself, become JSON, be saved, and be drawn as a figure or a page."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .pages import Page


class Result:
    """Base of the frozen dataclasses that symrpa returns. Their arrays are read-only."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def to_dict(self) -> dict[str, Any]:
        """The result as plain numbers, strings and lists: what `--json` prints."""
        raise NotImplementedError

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file in the format that its suffix names. `symrpa.load` reads .h5 files back."""
        from .io.writing import save

        save(self, path)

    def plot(self) -> "Figure":
        """The result as a Matplotlib figure."""
        from .plot import figure

        return figure(self)

    def show(self) -> "Page":
        """The result as an interactive page, which a notebook displays: the one that `.save("name.html")` writes."""
        from .pages import page

        return page(self)


def rows(heading: str, entries: Sequence[tuple[str, str]]) -> str:
    """A heading over aligned names and values."""
    width = max(len(name) for name, _ in entries)
    return "\n".join([heading, *(f"  {name:<{width}}  {value}" for name, value in entries)])


def vector_text(values: Any, digits: int = 4) -> str:
    """(0.5, 0.3333, 0), with no negative zero."""
    return f"({', '.join(f'{round(float(x), digits) + 0.0:g}' for x in values)})"


def grid_text(grid: Sequence[int]) -> str:
    """A grid as text, such as 16×16×16."""
    return "×".join(map(str, grid))
