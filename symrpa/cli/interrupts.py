"""Ctrl-C ends the program promptly, even while a thread is deep in a kernel.

Python raises KeyboardInterrupt only between two statements of the main thread, and waits for all threads before it
exits. So a watchdog learns of the signal directly, leaves the program a moment to end by itself, and then ends it.
Files are replaced in one step, so what was stored is whole at any moment.
"""

import contextlib
import os
import signal
import socket
import sys
import threading
import time
from typing import Any

from ..io.files import discard_unfinished

INTERRUPTED = 130  # the exit status, as shells report it
GRACE = 1.0  # seconds: ample to stop the workers of a sweep, and too short to seem a hang
CLEAR_LINE = "\r\x1b[2K\x1b[?25h"  # and show the cursor, which a progress bar hides

pressed = threading.Event()
_reported = threading.Lock()  # taken for good by whoever tells the user


def watch_for_interrupts() -> None:
    """From now on Ctrl-C ends this process. Only a program that owns the process may ask for that."""
    ours = threading.current_thread() is threading.main_thread()
    if not ours or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:  # ignored, in a background job
        return
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.detach(), warn_on_full_buffer=False)
    signal.signal(signal.SIGINT, _interrupt)
    threading.Thread(target=_watchdog, args=(receiver,), daemon=True).start()


def report_interrupt() -> None:
    """Tell the user, unless the other thread has."""
    if not pressed.is_set() or _reported.acquire(blocking=False):
        print("symrpa: interrupted.", file=sys.stderr, flush=True)


def _interrupt(*_: Any) -> None:
    if not pressed.is_set():  # a second Ctrl-C must not cut the tidying short
        pressed.set()
        sys.unraisablehook = lambda _: None  # the exception may land in one of LLVM's callbacks, and be dropped
        raise KeyboardInterrupt


def _watchdog(receiver: socket.socket) -> None:
    while signal.SIGINT not in receiver.recv(64):
        pass
    time.sleep(GRACE)
    pressed.set()
    with contextlib.suppress(OSError, ValueError):
        discard_unfinished()
        if sys.__stderr__ and sys.__stderr__.isatty():
            os.write(sys.__stderr__.fileno(), CLEAR_LINE.encode())
        if _reported.acquire(blocking=False):
            os.write(2, b"symrpa: interrupted.\n")  # `print` may wait for a lock that the main thread holds
    os._exit(INTERRUPTED)
