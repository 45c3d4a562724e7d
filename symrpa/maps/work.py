"""Calls whose outcomes are stored, each under its name."""

import logging
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from spacegroups import GroupError

from ..errors import ConvergenceError, InputError
from ..io import hdf5
from ..io.hdf5 import StoredOutcome as Outcome
from .workers import Call, Pool

log = logging.getLogger(__name__)


def _outcome_of(function: Callable[..., Outcome], arguments: Sequence[Any]) -> Outcome:
    """A failure is an outcome too."""
    try:
        return function(*arguments)
    except (ConvergenceError, InputError, GroupError, np.linalg.LinAlgError) as error:
        return Outcome({"failure": str(error)})


class StoredCalls:
    """A call whose outcome is in the `folder` already is not made. Names there begin with `prefix`."""

    def __init__(self, pool: Pool, folder: Path | None, prefix: str = "") -> None:
        self.pool, self.folder, self.prefix = pool, folder, prefix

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

    def outcomes(self, wanted: Mapping[str, Call], text: str, advance: int = 0) -> dict[str, Outcome]:
        """By name, in the order in which they are wanted. Each moves the bar of progress by `advance`."""
        done = {name: outcome for name in wanted if (outcome := self._stored(name))}
        log.info(text, extra={"advance": advance * len(done), "outer": True})

        def keep(name: str, outcome: Outcome) -> None:
            if self.folder:
                hdf5.write(outcome, self.folder / f"{self.prefix}{name}.h5")
            done[name] = outcome
            log.info(text, extra={"advance": advance, "outer": True})

        self.pool.work_through(deque((name, (_outcome_of, wanted[name])) for name in wanted if name not in done), keep)
        return {name: done[name] for name in wanted}
