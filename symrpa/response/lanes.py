"""Many problems of one state in the lanes of shared kernel calls.

A call of the kernel costs the same however many of its lanes are filled, and one wavevector seldom fills them. So a
solver is written as a generator, a Task. Where it needs an operator applied, it yields a Call and waits. `together`
gathers the calls of many tasks, runs them in full batches, and lets each task go on when its own lanes are done.

Lanes do not affect each other, so a task's result does not depend on its company.
"""

import functools
from collections import defaultdict, deque
from collections.abc import Generator, Hashable, Sequence
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from ..machine import memory, parallel_map, thread_count
from ..scft.state import State

T = TypeVar("T")

BYTES_PER_WAVE = 1000  # about what the search spaces of one task hold
MEMORY_SHARE = 0.1  # of the machine's memory, for the search spaces of all tasks under way
MOST_BYTES = 2e9  # and never more than this


class Operator(Protocol):
    """What can be applied to fields [component, lane, wave]. Those of one `family` differ only in k."""

    @property
    def family(self) -> Hashable: ...

    @property
    def lanes(self) -> int: ...

    @property
    def dear(self) -> bool:
        """Whether a call is worth holding back until its lanes are full."""

    def parts(self, threads: int) -> Sequence[Any]:
        """Shares of the work of one call, whose results add up."""

    def apply_lanes(self, owners: Sequence[Any], fields: np.ndarray, part: Any = None) -> np.ndarray:
        """The image of each lane under its owner, an operator of this family."""


class Call(NamedTuple):
    """Replace waves[component, any number of lanes, wave] by their images under the `owners`, one for each lane."""

    owners: Sequence[Operator]
    waves: np.ndarray

    @property
    def operator(self) -> Operator:
        """One of the owners, which are all of one family."""
        return self.owners[0]


Task = Generator[Call, None, T]


class _Running(Generic[T]):
    """A task, and the call that it waits for."""

    call: Call
    result: T

    def __init__(self, task: Task[T]) -> None:
        self.task, self.finished, self.lanes_left = task, False, 0

    def advance(self) -> None:
        try:
            self.call = next(self.task)
            self.lanes_left = self.call.waves.shape[1]
        except StopIteration as stop:
            self.result, self.finished = stop.value, True
            self.__dict__.pop("call", None)


def together(state: State, tasks: Sequence[Task[T]]) -> list[T]:
    """The results of the tasks, in order."""
    everyone = [_Running(task) for task in tasks]
    waiting, active = deque(everyone), list[_Running[T]]()
    room = min(MEMORY_SHARE * memory(), MOST_BYTES) / (BYTES_PER_WAVE * state.points / len(state.group.centring))
    while waiting or active:
        ready = [each for each in active if not each.lanes_left]
        cheap = [each for each in active if each.lanes_left and not each.call.operator.dear]
        if ready:
            parallel_map(_Running.advance, ready, state.points)
            active = [each for each in active if not each.finished]
        elif waiting and len(active) < max(room, thread_count()) and not _fills_the_threads(active):
            active += [waiting.popleft() for _ in range(min(thread_count(), len(waiting)))]
        else:
            _run(cheap or active, state.points)
    return [each.result for each in everyone]


def alone(state: State, task: Task[T]) -> T:
    """The result of one task."""
    return together(state, [task])[0]


def _fills_the_threads(active: Sequence[_Running[T]]) -> bool:
    return sum(each.lanes_left / each.call.operator.lanes for each in active) >= thread_count()


def _run(tasks: Sequence[_Running[T]], points: int) -> None:
    """Run the lanes that the tasks wait for, oldest task first. A dear batch that is not full waits, if others run."""
    families: dict[Hashable, list[tuple[_Running[T], int]]] = defaultdict(list)
    for each in tasks:
        total = each.call.waves.shape[1]
        families[each.call.operator.family] += [(each, lane) for lane in range(total - each.lanes_left, total)]
    for queue in families.values():
        operator = queue[0][0].call.operator
        batches = [queue[start : start + operator.lanes] for start in range(0, len(queue), operator.lanes)]
        full = len(queue) // operator.lanes
        if operator.dear and full:
            batches = batches[: full - full % thread_count() if full > thread_count() else full]
        parallel_map(_run_batch, batches, points)
        for batch in batches:
            for each, _ in batch:
                each.lanes_left -= 1


def _run_batch(batch: Sequence[tuple[_Running[T], int]]) -> None:
    """One call of the kernel. If it has the threads to itself, they share its work."""
    owners = [each.call.owners[lane] for each, lane in batch]
    fields = np.stack([each.call.waves[:, lane] for each, lane in batch], 1)
    apply = functools.partial(owners[0].apply_lanes, owners, fields)
    images = functools.reduce(np.add, parallel_map(apply, owners[0].parts(thread_count())))
    for n, (each, lane) in enumerate(batch):
        each.call.waves[:, lane] = images[:, n]
