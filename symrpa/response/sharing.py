"""When the problems of one state are worth sharing among threads.

NumPy lets go of the GIL for each operation on a vector. If that is over sooner than another thread can wake, the
threads only pass the GIL back and forth. The kernel's calls are shared out by their own measure, whatever the grid.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

from ..machine import parallel_map
from ..scft.state import State

T = TypeVar("T")
R = TypeVar("R")

FEW_WAVES = 5000  # measured: two threads lose a fifth on 2000 waves, and gain a half on 7000


def side_by_side(state: State, function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`function` of each item, which works on vectors of this state's size."""
    if state.points < FEW_WAVES * len(state.group.centring):
        return [function(item) for item in items]
    return parallel_map(function, items)
