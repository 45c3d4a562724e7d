"""Ctrl-C ends the program promptly, even while a thread is deep in a kernel.

Python raises KeyboardInterrupt only between two statements of the main thread, and waits for all threads before it
exits. So a watchdog learns of the signal directly, leaves the program a moment to end by itself, and then ends it.
If not even that thread can run, `last_resort` does it from outside. Files are replaced in one step, so what was stored
is whole at any moment.
"""

import atexit
import contextlib
import os
import signal
import socket
import sys
import threading
import time
from pathlib import Path
from typing import Any

from ..io.files import discard_unfinished

INTERRUPTED = 130  # the exit status, as shells report it
GRACE = 1.0  # seconds: ample to stop the workers of a sweep, and too short to seem a hang
LAST_RESORT = 1.6  # seconds: after the watchdog has had its turn, and within the two that we promise
FAREWELL = "symrpa: interrupted.\n"
CLEAR_LINE = "\r\x1b[2K\x1b[?25h"  # and show the cursor, which a progress bar hides

pressed = threading.Event()
_reported = threading.Lock()  # taken for good by whoever tells the user


def watch_for_interrupts() -> None:
    """From now on Ctrl-C ends this process. Only a program that owns the process may ask for that."""
    ours = threading.current_thread() is threading.main_thread()
    if not ours or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:  # ignored, in a background job
        return
    # After a sudden end, a process of loky's frees the workers' locks. That is meant, so it need not warn of a leak.
    filters = [os.environ.get("PYTHONWARNINGS"), "ignore:resource_tracker"]
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, filters))
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.detach(), warn_on_full_buffer=False)
    signal.signal(signal.SIGINT, _interrupt)
    threading.Thread(target=_watchdog, args=(_through_last_resort(receiver),), daemon=True).start()


def report_interrupt() -> None:
    """Tell the user, unless the other thread has."""
    if not pressed.is_set() or _reported.acquire(blocking=False):
        print(FAREWELL, end="", file=sys.stderr, flush=True)


def _interrupt(*_: Any) -> None:
    if not pressed.is_set():  # a second Ctrl-C must not cut the tidying short
        pressed.set()
        sys.unraisablehook = lambda _: None  # the exception may land in one of LLVM's callbacks, and be dropped
        raise KeyboardInterrupt


def _clear_line() -> str:
    return CLEAR_LINE if sys.__stderr__ and sys.__stderr__.isatty() else ""


def _through_last_resort(signals: socket.socket) -> socket.socket:
    """Start that program, and return the socket on which it passes the signals on. Where it cannot run, do without."""
    if not hasattr(os, "posix_spawn"):
        return signals
    receiver, sender = socket.socketpair()
    command = [sys.executable, "-I", "-S", str(Path(__file__).with_name("last_resort.py"))]
    command += [str(os.getpid()), str(LAST_RESORT), _clear_line() + FAREWELL]
    streams = [(os.POSIX_SPAWN_DUP2, signals.fileno(), 0), (os.POSIX_SPAWN_DUP2, sender.fileno(), 1)]
    with sender:
        try:
            child = os.posix_spawn(command[0], command, os.environ, file_actions=streams, setsigmask=[signal.SIGINT])
        except OSError:
            receiver.close()
            return signals
    atexit.register(_dismiss, child)
    signals.close()
    return receiver


def _dismiss(child: int) -> None:
    """It would end by itself, but in a container nobody may be there to collect it."""
    with contextlib.suppress(OSError):
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)


def _watchdog(receiver: socket.socket) -> None:
    while signal.SIGINT not in (signals := receiver.recv(64)):
        if not signals:  # somebody has ended `last_resort`, so only Python's own handler can tell us
            pressed.wait()
            break
    time.sleep(GRACE)
    pressed.set()
    with contextlib.suppress(OSError, ValueError):
        discard_unfinished()
        farewell = FAREWELL if _reported.acquire(blocking=False) else ""
        os.write(2, (_clear_line() + farewell).encode())  # `print` may wait for a lock that the main thread holds
    os._exit(INTERRUPTED)
