"""Has errands carried out by a crew, and stores each outcome under its name."""

import logging
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from spacegroups import GroupError

from ..errors import ConvergenceError, InputError
from ..io import hdf5
from ..io.hdf5 import StoredOutcome as Outcome
from ..machine import ShareTooSmall, Task, memory_shared, serial_blas, threads
from .workers import Crew

log = logging.getLogger(__name__)

#: A function of its arguments alone, with those arguments.
Errand = tuple[Callable[..., Outcome], tuple[Any, ...]]


@serial_blas
def _carried_out(
    errand: Callable[..., Outcome], arguments: Sequence[Any], count: int, processes: int
) -> Outcome | None:
    """An errand's outcome; None if it needs more than this worker's share of the memory. A failure is an outcome."""
    try:
        with threads(count), memory_shared(workers=processes):
            return errand(*arguments)
    except ShareTooSmall:
        return None
    except (ConvergenceError, InputError, GroupError, np.linalg.LinAlgError) as error:
        return Outcome({"failure": str(error)})


class Errands:
    """An errand whose outcome is in the `folder` already is not carried out. Names there begin with `prefix`."""

    def __init__(self, crew: Crew, folder: Path | None, prefix: str = "") -> None:
        self.crew, self.folder, self.prefix = crew, folder, prefix

    def _stored(self, name: str) -> Outcome | None:
        if self.folder is None or not (path := self.folder / f"{self.prefix}{name}.h5").exists():
            return None
        try:
            outcome = hdf5.read(path)
        except hdf5.DamagedFile:
            outcome = None
        if not isinstance(outcome, Outcome):
            log.warning("%s is damaged and does not count as finished.", path)
            return None
        return outcome

    def outcomes(self, wanted: Mapping[str, Errand], text: str, advance: int = 0) -> dict[str, Outcome]:
        """By name, in the order in which they are wanted. Each moves the bar of progress by `advance`."""
        crew, done = self.crew, {name: outcome for name in wanted if (outcome := self._stored(name))}
        waiting, running = [name for name in reversed(list(wanted)) if name not in done], dict[Task, str]()
        log.info(text, extra={"advance": advance * len(done), "outer": True})
        try:
            while waiting or running:
                while waiting and len(running) < crew.window:
                    name = waiting.pop()
                    task = crew.workers.submit(_carried_out, *wanted[name], crew.threads, crew.processes)
                    running[task] = name
                for task in sorted(crew.workers.finished(running), key=lambda task: not task.succeeded):
                    name = running.pop(task)
                    outcome = task.result() or _carried_out(*wanted[name], crew.threads, 1)
                    assert outcome is not None
                    if self.folder:
                        hdf5.write(outcome, self.folder / f"{self.prefix}{name}.h5")
                    done[name] = outcome
                    log.info(text, extra={"advance": advance, "outer": True})
        finally:
            crew.abandon(running)
        return {name: done[name] for name in wanted}
