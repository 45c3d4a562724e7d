"""Runs many trials of one kind, and counts them up. A case is fixed by its kind, seed, dimension and number."""

import itertools
import time
import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

import symrpa
from symrpa.machine import serial_blas

from .checks import KINDS, Outcome, Trial, Unfit


class Record(NamedTuple):
    """One finished trial."""

    name: str
    trial: Trial
    outcome: Outcome
    seconds: float

    def report(self) -> str:
        """The case as a TOML file, with what went wrong in its comments."""
        comments = [self.name, *filter(None, [self.trial.question]), *self.outcome.fault.splitlines()]
        return "".join(f"# {line}\n" for line in comments) + self.trial.case.toml() + "\n"


def run(kind: str, seed: int, dim: int, number: int) -> Record:
    """One trial, on the first melt that poses the question. An error is a failure like any other."""
    began = time.process_time()
    for attempt in itertools.count():
        trial = Trial(np.random.default_rng([zlib.crc32(kind.encode()), seed, dim, number, attempt]), dim)
        try:
            with symrpa.threads(1), serial_blas:
                outcome = KINDS[kind].run(trial)
        except Unfit:
            continue
        except Exception as error:
            outcome = Outcome(f"{type(error).__name__}: {error}")
        break
    return Record(f"{kind}, seed {seed}, {dim}D, number {number}", trial, outcome, time.process_time() - began)


def campaign(kind: str, seed: int, size: float, dims: Sequence[int] = (1, 2, 3)) -> Iterator[Record]:
    """`size` times the standard number of trials."""
    for dim in dims:
        for number in range(round(size * KINDS[kind].number * KINDS[kind].shares[dim - 1])):
            yield run(kind, seed, dim, number)


def table(kind: str, records: Sequence[Record]) -> str:
    """A row of the table in docs/validation.md."""
    cautions = [record.outcome.caution for record in records if record.outcome.caution is not None]
    cells = [
        kind,
        len(records),
        sum(record.trial.dim == 3 for record in records),
        sum(bool(record.outcome.fault) for record in records),
        f"{np.median(cautions):.1f}" if cautions else "",
        f"{sum(record.seconds for record in records):.0f}",
    ]
    return f"| {' | '.join(map(str, cells))} |"
