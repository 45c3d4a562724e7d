"""Shows the library's log on stderr: a live status with bars on a terminal, and plain lines elsewhere.

An INFO record is a passing status. Its `extra` may start a bar (`total`), move one and give it the record's text
(`advance`), say that the bar outlasts the others (`outer`), or ask for a line that stays (`lasting`). A `total` beside
`advance` revises the length of the bar. Amounts of work need not be whole numbers. If a bar is `open`, more work is
to come than its total says, and no time left is shown.
"""

import contextlib
import logging
import sys
import time
from collections.abc import Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, ProgressColumn, Task, TaskID, TaskProgressColumn, TextColumn
from rich.text import Text

QUIET_SECONDS = 10  # between plain lines about one bar
STATUS_SECONDS = 1  # a status that follows a line sooner than this is not worth a line of its own


def _duration(seconds: float) -> str:
    """In the largest unit of which there are at least two."""
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"


def _time_left(task: Task) -> str:
    """At the pace so far; nothing while there is none to go by, or when the bar is full and other work goes on."""
    if task.fields["is_open"] or not task.total or not 0 < task.completed < task.total:
        return ""
    return f"about {_duration((task.elapsed or 0) * (task.total / task.completed - 1))} remaining"


def _standing(task: Task) -> str:
    """How far a bar has come, in words."""
    if not task.total or task.completed <= 0:
        return task.description
    counted = float(task.completed).is_integer() and float(task.total).is_integer()
    done = f"{task.completed:.0f} of {task.total:.0f}" if counted else f"{task.percentage:.0f}%"
    return f"{task.description}: " + ", ".join(filter(None, [done, _time_left(task)]))


class _TimeLeftColumn(ProgressColumn):
    """Unlike rich's own column, this has an estimate after the first step, and follows a total that is revised."""

    def render(self, task: Task) -> Text:
        return Text(_time_left(task), style="progress.remaining")


class _Handler(logging.Handler):
    def __init__(self, progress: Progress) -> None:
        super().__init__()
        self.progress = progress
        self.tasks: dict[bool, TaskID] = {}  # by whether the bar is the outer one
        self.said: set[str] = set()
        self.last = -float(QUIET_SECONDS)

    def emit(self, record: logging.LogRecord) -> None:
        text, extra = record.getMessage(), vars(record)
        outer = extra.get("outer", False)
        if record.levelno > logging.INFO:
            self.line(f"warning: {text}")
        elif extra.get("lasting"):
            self.line(text)
        elif "advance" not in extra:
            self.begin(text, extra.get("total"), outer, extra.get("open", False))
        elif outer in self.tasks:
            self.advance(text, extra["advance"], extra.get("total"), outer)

    def line(self, text: str) -> None:
        if text not in self.said:
            self.said.add(text)
            self.last = time.monotonic()
            self.progress.console.print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def is_told_in_lines(self, outer: bool) -> bool:
        """Without a terminal, the outermost bar is."""
        return self.progress.disable and (outer or True not in self.tasks)

    def begin(self, text: str, total: float | None, outer: bool, is_open: bool) -> None:
        if outer in self.tasks:
            self.progress.remove_task(self.tasks[outer])
        self.tasks[outer] = self.progress.add_task(text, total=total, is_open=is_open)
        if self.is_told_in_lines(outer) and time.monotonic() - self.last > STATUS_SECONDS:
            self.line(text)

    def advance(self, text: str, amount: float, total: float | None, outer: bool) -> None:
        self.progress.update(self.tasks[outer], advance=amount, total=total, description=text)
        task = next(task for task in self.progress.tasks if task.id == self.tasks[outer])
        due = time.monotonic() - self.last > QUIET_SECONDS or (outer and task.finished)
        if self.is_told_in_lines(outer) and due:
            self.line(_standing(task))


@contextlib.contextmanager
def shown() -> Iterator[None]:
    """Show progress and warnings within this block."""
    # Left to itself, rich takes FORCE_COLOR for a terminal, and animates a log file.
    console = Console(file=sys.stderr, force_terminal=sys.stderr.isatty())
    live = console.is_terminal and not console.is_dumb_terminal
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), _TimeLeftColumn()
    progress = Progress(*columns, console=console, transient=True, disable=not live)
    logger, handler = logging.getLogger("symrpa"), _Handler(progress)
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with progress if live else contextlib.nullcontext():
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
