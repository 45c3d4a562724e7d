"""A parser for options as people type them: in any letter case, repeated, or with another program's name."""

import argparse
import difflib
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from ..errors import suggestion

RANGES = ("--vary", "--along")  # each is followed by a name and its numbers
LIKELY = 0.75  # the similarity from which an option is suggested; a less similar one would mislead
THREADS = "Did you mean '--threads'? It sets the number of workers too."
OWN_MELT = "Other melts than the plain diblock take a TOML file, with their segment lengths under [monomers]."
#: What to say about the options of other programs.
HINTS = {
    **dict.fromkeys(("workers", "jobs", "cores", "cpus", "nproc", "np", "processes"), THREADS),
    **dict.fromkeys(("epsilon", "eps", "kuhn", "asymmetry"), OWN_MELT),
    "mesh": "Did you mean '--grid'?",
    "ds": "Did you mean '--steps'? That is 1 / ds.",
}


def number(text: str) -> float:
    """A decimal, or a fraction such as 1/3."""
    top, slash, bottom = text.partition("/")
    try:
        return float(top) / float(bottom) if slash else float(text)
    except ZeroDivisionError:
        raise ValueError(text) from None


def _looks_numeric(word: str) -> bool:
    return bool(re.match(r"[-+]?\.?\d|[-+]?(nan|inf)$", word))


class _Once(argparse.Action):
    """Stores a value, and refuses a second, which would replace the first in silence."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option: str | None = None) -> None:
        given = vars(namespace).setdefault("_given", {})
        if self.dest in given and given[self.dest] != values:
            parser.error(f"{option} is given twice: remove one.")
        given[self.dest] = values
        setattr(namespace, self.dest, values)


class Parser(argparse.ArgumentParser):
    """Of the whole command line, if it has `commands`; or else of one command."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)
        self._negative_number_matcher = re.compile(r"^-\.?\d")  # so that -1e-3 and -1/3 are values
        self.register("action", None, _Once)
        self.commands: dict[str, Parser] = {}
        self.subparsers: Any = None

    def _spelled(self, word: str) -> str:
        """An option in the letter case and with the hyphens that it has here."""
        name, equals, value = word.partition("=")
        if not name.startswith("--") or name in self._option_string_actions:
            return word
        known = {option.lower(): option for option in self._option_string_actions}
        return known.get(name.lower().replace("_", "-"), name) + equals + value

    def _tidied(self, words: Sequence[str]) -> list[str]:
        """With 16x16x16 as three words, and with each range as one, since its count is optional."""
        tidied: list[str] = []
        for word in map(self._spelled, words):
            if len(tidied) > 1 and tidied[-2] in RANGES and _looks_numeric(word):
                tidied[-1] += f" {word}"
            elif tidied[-1:] == ["--grid"] and re.fullmatch(r"\d+([x×X,]\d+)+", word):
                tidied += re.split("[x×X,]", word)
            else:
                tidied.append(word)
        return tidied

    def _hint(self, word: str) -> str:
        known, name = [x for x in self._option_string_actions if x.startswith("--")], word.partition("=")[0].lstrip("-")
        bare = {option[2:].lower(): option for option in known}
        close = [x for x in bare if len(name) > 1 and x.startswith(name.lower())]
        close = sorted(close, key=len, reverse=True) or difflib.get_close_matches(name.lower()[:100], bare, 1, LIKELY)
        guess = HINTS.get(name.lower()) or (f"Did you mean {bare[close[0]]!r}?" if close and word[0] == "-" else "")
        return f"{guess} Choose from: {', '.join(known)}.".strip()

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Further phases that are named without --also are taken as if with it."""
        if self.commands:
            return super().parse_known_args(args, namespace)
        parsed, rest = super().parse_known_args(self._tidied(args), namespace)
        if hasattr(parsed, "also") and not any(word.startswith("-") or _looks_numeric(word) for word in rest):
            parsed.also, rest = [*rest, *parsed.also], []
        if rest:
            self.error(f"unknown argument {rest[0]!r}. {self._hint(rest[0])}")
        return parsed, rest

    def error(self, message: str) -> NoReturn:
        """One line, in place of the usage."""
        if self.commands and (wrong := re.match(r"argument COMMAND: invalid choice: '(.*?)'", message)):
            message = f"unknown command {wrong[1]!r}. {suggestion(wrong[1], self.commands)}"
        self.exit(2, f"symrpa: error: {message} (see {self.prog} --help)\n")
