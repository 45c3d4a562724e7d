"""Shows the library's log on stderr: a live status with bars on a terminal, and plain lines elsewhere.

An INFO record is a passing status. Its `extra` may start a bar (`total`), move one (`advance`), say that the bar
outlasts the others (`outer`), or ask for a line that stays (`lasting`).
"""

import contextlib
import logging
import sys
import time
from collections.abc import Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeRemainingColumn

QUIET_SECONDS = 10  # between plain lines about one bar


class _Handler(logging.Handler):
    def __init__(self, progress: Progress) -> None:
        super().__init__()
        self.progress, self.live = progress, progress.console.is_terminal
        self.tasks: dict[bool, TaskID] = {}
        self.said: set[str] = set()
        self.last = -float(QUIET_SECONDS)

    def line(self, text: str) -> None:
        if text not in self.said:
            self.said.add(text)
            self.last = time.monotonic()
            self.progress.console.print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def emit(self, record: logging.LogRecord) -> None:
        text, extra = record.getMessage(), vars(record)
        outer = extra.get("outer", False)
        if record.levelno > logging.INFO or extra.get("lasting"):
            self.line(f"warning: {text}" if record.levelno > logging.INFO else text)
        elif "advance" not in extra:
            if outer in self.tasks:
                self.progress.remove_task(self.tasks[outer])
            self.tasks[outer] = self.progress.add_task(text, total=extra.get("total"))
            if not self.live and (outer or True not in self.tasks) and time.monotonic() - self.last > 1:
                self.line(text)
        elif outer in self.tasks:
            self.progress.advance(self.tasks[outer], extra["advance"])
            task = next(task for task in self.progress.tasks if task.id == self.tasks[outer])
            if not self.live and task.total and (outer or True not in self.tasks):
                left = (task.elapsed or 0) * (task.total / task.completed - 1)
                if time.monotonic() - self.last > QUIET_SECONDS or (outer and task.finished):
                    self.line(f"{text}: {task.completed:.0f} of {task.total:.0f}, about {left:.0f} s remaining")


@contextlib.contextmanager
def shown() -> Iterator[None]:
    """Show progress and warnings within this block."""
    console = Console(file=sys.stderr)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    progress = Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal, speed_estimate_period=3600
    )
    logger, handler = logging.getLogger("symrpa"), _Handler(progress)
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with progress if console.is_terminal else contextlib.nullcontext():
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
