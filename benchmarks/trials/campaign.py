"""Runs many trials, and counts them up. A case is fixed by its kind, seed, dimension and number."""

import contextlib
import itertools
import json
import logging
import multiprocessing
import signal
import time
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import symrpa
from symrpa.machine import serial_blas

from .checks import KINDS
from .trial import Outcome, Trial, Unfit


class Ticket(NamedTuple):
    """What fixes a case."""

    kind: str
    seed: int
    dim: int
    number: int


class Record(NamedTuple):
    """One finished trial. `report` is the case as a TOML file, with what went wrong in its comments."""

    ticket: Ticket
    outcome: Outcome
    report: str
    seconds: float


@contextlib.contextmanager
def _time_limit(longest: int) -> Iterator[None]:
    def give_up(*_: object) -> None:
        raise TimeoutError(f"The trial did not end within {longest} s")

    before = signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, longest)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def run(ticket: Ticket) -> Record:
    """One trial, on the first melt that poses the question. An error is a failure like any other."""
    (kind, seed, dim, number), began = ticket, time.process_time()
    for attempt in itertools.count():
        trial = Trial(np.random.default_rng([zlib.crc32(kind.encode()), seed, dim, number, attempt]), dim)
        try:
            with _time_limit(KINDS[kind].longest), symrpa.threads(1), serial_blas:
                outcome = KINDS[kind].run(trial)
        except Unfit:
            continue
        except Exception as error:
            outcome = Outcome(f"{type(error).__name__}: {error}")
        break
    comments = [f"{kind}, seed {seed}, {dim}D, number {number}", trial.question, *outcome.fault.splitlines()]
    report = "".join(f"# {line}\n" for line in comments if line) + trial.case.toml() + "\n"
    return Record(ticket, outcome, report, time.process_time() - began)


def tickets(kinds: Sequence[str], seed: int, size: float, dims: Sequence[int] = (1, 2, 3)) -> list[Ticket]:
    """`size` times the standard cases, in an order in which every first part is a fair sample of them."""
    places = {}
    for kind, dim in itertools.product(kinds, dims):
        standard = KINDS[kind].number * KINDS[kind].shares[dim - 1]
        for number in range(round(size * standard)):
            places[Ticket(kind, seed, dim, number)] = (number + 1 / 2) / standard
    return sorted(places, key=places.__getitem__)


def logged(log: Path | None) -> dict[Ticket, Record]:
    """The trials that an earlier run has left in a log."""
    entries = [json.loads(line) for line in log.read_text().splitlines()] if log and log.exists() else []
    records = [Record(Ticket(*ticket), Outcome(*outcome), *rest) for ticket, outcome, *rest in entries]
    return {record.ticket: record for record in records}


def campaign(wanted: Sequence[Ticket], workers: int, log: Path | None) -> Iterator[Record]:
    """The trials as they finish. Each is added to the `log`, and those that are there already are not run again."""
    done = logged(log)
    yield from (done[ticket] for ticket in wanted if ticket in done)
    with multiprocessing.get_context("spawn").Pool(workers, logging.disable, (logging.WARNING,)) as pool:
        for record in pool.imap_unordered(run, [ticket for ticket in wanted if ticket not in done]):
            if log:
                with log.open("a") as file:
                    print(json.dumps(record), file=file)
            yield record


def table(records: Sequence[Record]) -> str:
    """The table in docs/validation.md."""
    lines = [
        "| Result | Cases | In 3D | Failed | Unresolved | Median bar over error | Minutes |",
        "|---|---|---|---|---|---|---|",
    ]
    for kind in KINDS:
        if own := [record for record in records if record.ticket.kind == kind]:
            cautions = [record.outcome.caution for record in own if record.outcome.caution is not None]
            cells = [
                kind,
                len(own),
                sum(record.ticket.dim == 3 for record in own),
                sum(bool(record.outcome.fault) for record in own),
                sum(record.outcome.undecided for record in own),
                f"{np.median(cautions):.1f}" if cautions else "",
                f"{sum(record.seconds for record in own) / 60:.0f}",
            ]
            lines.append(f"| {' | '.join(map(str, cells))} |")
    return "\n".join(lines)
