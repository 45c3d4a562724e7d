"""The command file of PSCF++, which alone says where a job's fields are, and so its cell."""

import contextlib
import logging
import re
from pathlib import Path

from ...cell import Cell
from ...errors import InputError
from ..files import BEGINNING, decoded, read_bytes, read_job_text
from .blocks import refuse_if_not_modelled
from .crystal import parameter_count, read_cell
from .system import Recipe, Start, exists, traced
from .words import Word

log = logging.getLogger(__name__)

USUAL_NAMES = ("command", "commands", "cmd")

READERS = ("READ_W_BASIS", "READ_W_RGRID")
WRITERS = ("WRITE_W_BASIS", "WRITE_W_RGRID")
SOLVERS = ("ITERATE", "COMPUTE", "SOLVE_MDE")  # in 0.7 and 0.8 these read a file if there is no field yet
CONVERSION = re.compile(r"(BASIS|[RK]GRID)_TO_(BASIS|[RK]GRID)")
SCALINGS = ("SCALE_BASIS", "SCALE_RGRID")
GUESSES = ("RHO_TO_OMEGA", "GUESS_W_FROM_C", "ESTIMATE_W_FROM_C")  # w = χφ becomes the present field
GUESS_TO_FILE = "ESTIMATE_W_BASIS"  # it only writes a file
COMMAND = re.compile(
    "|".join([*SOLVERS, *SCALINGS, *GUESSES, GUESS_TO_FILE, CONVERSION.pattern, "SWEEP|FINISH|SET_UNIT_CELL"])
    + r"|COMPRESS|SIMULATE|ANALYZE(_TRAJECTORY)?|(READ|WRITE|OUTPUT|COMPARE|CHECK|CLEAR|EXPAND|REPLICATE)_[A-Z_]+"
)


class _Script:
    """Follows the commands up to the first solution, and on through those that write it."""

    def __init__(self, path: Path, dim: int, sweep_prefix: str | None) -> None:
        self.path, self.dim, self.sweep_prefix = path, dim, sweep_prefix
        self.recipes: dict[str, Recipe] = {}
        self.field: Recipe | None = None
        self.cell: Cell | None = None
        self.outputs: list[str] = []
        self.solved = self.sweeps = False
        commands = _commands(path)
        for command, *_ in commands:
            refuse_if_not_modelled(command)
        for command, *arguments in commands:
            if not self.solved:
                self.prepare(command, arguments)
            elif command.text in WRITERS:
                self.outputs += [word.text for word in arguments[:1]]
            elif command.text in (*READERS, *GUESSES, "SET_UNIT_CELL", "ITERATE"):
                break
            if command.text == "SWEEP":
                self.sweep()
                break

    def prepare(self, command: Word, arguments: list[Word]) -> None:
        name, files = command.text, [word.text for word in arguments]
        if name in SOLVERS:
            if files and self.field is None:
                self.take(Recipe(files[0]))
            self.solved = name == "ITERATE"
        elif name == "SET_UNIT_CELL":
            self.require(command, arguments, 2)
            with command.blamed():
                numbers = arguments[1 : 1 + parameter_count(files[0], self.dim)]
                self.cell = read_cell(files[0], self.dim, [word.number("A cell parameter") for word in numbers])
        elif name in READERS:
            self.require(command, arguments, 1)
            self.take(Recipe(files[0]))
        elif name in GUESSES:
            self.require(command, arguments, 1)
            self.take(guess := Recipe(files[0], fractions=True))
            self.recipes |= dict.fromkeys(files[1:2], guess)
        elif name in WRITERS and self.field:
            self.recipes |= dict.fromkeys(files[:1], self.field)
        elif name == GUESS_TO_FILE or CONVERSION.fullmatch(name):
            self.require(command, arguments, 2)
            self.recipes[files[1]] = Recipe(files[0], fractions=name == GUESS_TO_FILE)
        elif name in SCALINGS:
            self.require(command, arguments, 3)
            self.recipes[files[1]] = Recipe(files[0], factor=arguments[2].number("The factor"))

    def require(self, command: Word, arguments: list[Word], count: int) -> None:
        if len(arguments) < count:
            raise command.error(f"{command.text} lacks an argument. Is the file truncated?")

    def take(self, field: Recipe) -> None:
        self.field, self.cell = field, None  # the field's header replaces any cell that was set

    def sweep(self) -> None:
        self.sweeps = self.sweep_prefix is not None
        if self.sweeps:
            self.outputs += [f"{self.sweep_prefix}0_w.bf", f"{self.sweep_prefix}0_w.rf"]

    def starts(self) -> list[Start]:
        folder = self.path.parent
        starts = [Start(folder / name, f"the converged output of {self.path}") for name in self.outputs]
        if self.field:
            name, fractions, factor = traced(self.field, self.recipes, folder)
            role, source = f"the input of {self.path}", f"SET_UNIT_CELL in {self.path}"
            starts.append(Start(folder / name, role, self.cell, source, factor, fractions))
        return starts


def _commands(path: Path) -> list[list[Word]]:
    """Each command before FINISH, followed by its arguments."""
    commands: list[list[Word]] = []
    for n, line in enumerate(read_job_text(path).split("\n"), 1):
        for word in (Word(text, path, n) for text in line.split()):
            if word.text == "FINISH":
                return commands
            if COMMAND.fullmatch(word.text):
                commands.append([word])
            elif commands:
                commands[-1].append(word)
    return commands


def _is_command_file(path: Path) -> bool:
    with contextlib.suppress(InputError):
        return exists(path) and bool(COMMAND.fullmatch(decoded(read_bytes(path, BEGINNING), path).split()[0]))
    return False


def _named_command_files(parameters: Path) -> list[Path]:
    own = parameters.name.replace("param", "command").replace("prm", "cmd")
    paths = [parameters.with_name(name) for name in dict.fromkeys((own, *USUAL_NAMES)) if name != parameters.name]
    return [path for path in paths if exists(path)]


def _all_command_files(folder: Path) -> list[Path]:
    """Hidden files and editors' backups are left out."""
    try:
        paths = sorted(folder.iterdir())
    except OSError:
        return []
    return [path for path in paths if path.name[0] != "." and path.name[-1] != "~" and _is_command_file(path)]


def find_starts(parameters: Path, dim: int, sweep_prefix: str | None, needed: bool) -> list[Start]:
    """The fields that the job's command file writes and reads, the converged one first.

    That file is the first with a usual name that has a field; or else any such in the folder. If those disagree, and a
    field is `needed`, the user has to choose.
    """
    named = (_Script(path, dim, sweep_prefix) for path in _named_command_files(parameters))
    script = next((each for each in named if each.starts()), None)
    if script is None:
        scripts = [_Script(path, dim, sweep_prefix) for path in _all_command_files(parameters.parent)]
        scripts = [each for each in scripts if each.starts()]
        if needed and len({_meaning(each) for each in scripts}) > 1:
            raise InputError(
                f"{parameters}: several command files could be meant ({', '.join(x.path.name for x in scripts)}). "
                "Rename the right one to `command`, or give the field with --field."
            )
        script = scripts[0] if scripts else None
    if script and script.sweeps:
        log.info("Of the sweep in %s, the first state is taken.", parameters, extra={"lasting": True})
    return script.starts() if script else []


def _meaning(script: _Script) -> Start | None:
    """The start that a script leads to, apart from the words that describe it."""
    start = next((each for each in script.starts() if exists(each.path)), None)
    return start and start._replace(role="", cell_source="")
