"""A small program that ends its parent after Ctrl-C, if the parent cannot end itself.

A call that holds Python's global lock, as SciPy's LAPACK does for minutes on a large matrix, stops every thread of the
parent. The numbers of the parent's signals still arrive on this program's stdin, and it passes them on to its stdout.
Its stdin closes when the parent ends. It is run as a script, and imports nothing of symrpa.
"""

import contextlib
import os
import select
import signal
import sys
import time


def _ends_within(seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while select.select([0], [], [], max(deadline - time.monotonic(), 0))[0]:
        if not os.read(0, 64):
            return True
    return False


def watch(parent: int, seconds: float, farewell: str) -> None:
    """Terminate the parent if it lives on for so many `seconds` after an interrupt."""
    while signals := os.read(0, 64):
        os.write(1, signals)
        if signal.SIGINT in signals and not _ends_within(seconds):
            os.kill(parent, signal.SIGTERM)
            os.write(2, farewell.encode())


if __name__ == "__main__":
    with contextlib.suppress(OSError):  # the parent has ended meanwhile
        watch(int(sys.argv[1]), float(sys.argv[2]), sys.argv[3])
