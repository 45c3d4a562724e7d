"""The command line: parse, call the public API, print."""

import atexit
import gc
import json
import os
import sys
from argparse import Namespace
from collections.abc import Sequence

from ..errors import ConvergenceError, InputError
from .arguments import parser
from .interrupts import INTERRUPTED, pressed, report_interrupt, watch_for_interrupts

DONE, BAD_INPUT, NOT_CONVERGED = 0, 2, 3
NEW_OBJECTS = 50_000  # between two searches for garbage; Python's own number is 700


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status. Without `arguments` this is the program, and owns the process."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a file gets UTF-8; a terminal that lacks χ must not lose the result
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")
    options = parser().parse_args(arguments)
    try:
        if arguments is None:
            watch_for_interrupts()
            _collect_seldom()
        return _carry_out(options)
    except BaseException as error:
        # Numba and imports turn a KeyboardInterrupt into other errors.
        if not isinstance(error, KeyboardInterrupt) and not pressed.is_set():
            raise
        report_interrupt()
        return INTERRUPTED


def _collect_seldom() -> None:
    """The libraries import a great many objects that last. Searching those for garbage is a fifth of a short job."""
    gc.set_threshold(NEW_OBJECTS)
    atexit.register(gc.freeze)


def _printed(text: str) -> OSError | None:
    """Print, or return what prevents it. The files are still to be saved, so from then on nothing is printed."""
    try:
        print(text, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return error
    return None


def _carry_out(options: Namespace) -> int:
    try:
        from . import commands
        from .progress import shown

        with shown():
            outcome = commands.run(options)
        lost = _printed(json.dumps(outcome.data, allow_nan=False) if options.json else outcome.text)
        for path, result in outcome.files:
            result.save(path)
            if options.json:
                print(f"Wrote {path}", file=sys.stderr)
            else:
                lost = _printed(f"Wrote {path}") or lost
        if lost and not isinstance(lost, BrokenPipeError):  # a reader that has gone wants no more
            raise InputError(f"Cannot print the result: {lost.strerror}. Any files were written.")
    except (InputError, ConvergenceError) as error:
        print(f"symrpa: error: {error}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else NOT_CONVERGED
    except MemoryError:
        print("symrpa: error: out of memory. Use a coarser grid, fewer modes or a larger tol.", file=sys.stderr)
        return BAD_INPUT
    return DONE
