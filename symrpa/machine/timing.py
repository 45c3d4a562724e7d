"""A clock that leaves out start-up."""

import threading
import time


class _StartUp:
    """Adds up the time in which any thread compiles or loads machine code."""

    def __init__(self) -> None:
        self.lock, self.depth, self.began, self.total = threading.Lock(), 0, 0.0, 0.0

    def __enter__(self) -> None:
        with self.lock:
            self.began = self.began if self.depth else time.perf_counter()
            self.depth += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.depth -= 1
            self.total += 0 if self.depth else time.perf_counter() - self.began


start_up = _StartUp()


def clock() -> float:
    """Seconds on a clock that stands still during start-up."""
    return (start_up.began if start_up.depth else time.perf_counter()) - start_up.total
