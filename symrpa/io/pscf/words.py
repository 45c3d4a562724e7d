"""Words and numbers of a file, each with its line, so that an error can point at it."""

import contextlib
import copy
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ...errors import ABSURD, InputError, excerpt

LONGEST_LINE = 30_000  # characters; a row of the most blocks or monomers that a job may have fits

_BARE_EXPONENT = re.compile(r"(?<=[\d.])([+-]\d{3})\b")  # Fortran drops the E of a three-digit exponent
_ANYTHING = re.compile(r"[^\s,]")
LARGEST_COUNT = 10**9  # no whole number in a job is larger; memory is checked apart from this


def plain_exponents(text: str) -> str:
    """1.0D+00 and 1.2-100 as everyone else writes them."""
    return _BARE_EXPONENT.sub(r"e\1", text.replace("D", "e").replace("d", "e"))


class Word(NamedTuple):
    """A word, without any quotes."""

    text: str
    path: Path
    line: int

    def error(self, message: str) -> InputError:
        """An error at this word."""
        return InputError(f"{self.path}, line {self.line}: {message}")

    def number(self, what: str) -> float:
        """The word as a finite number."""
        with contextlib.suppress(ValueError):
            if abs(value := float(plain_exponents(self.text))) < ABSURD:
                return value
        raise self.error(f"{what} must be a finite number, not {excerpt(self.text)!r}.")

    def whole(self, what: str, least: int, most: int = 10**6) -> int:
        """The word as an integer in a range."""
        if not re.fullmatch(r"[+-]?[0-9]{1,12}", self.text) or not least <= int(self.text) <= most:
            raise self.error(f"{what} must be a whole number from {least} to {most}, not {excerpt(self.text)!r}.")
        return int(self.text)

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """Errors within this block that name no line are at this word."""
        try:
            yield
        except ValueError as error:
            raise (error if re.search(r", line \d+: ", str(error)) else self.error(str(error))) from None


def _repeated(word: str) -> list[str]:
    """Fortran reads 3*1.0 as three values."""
    match = re.fullmatch(r"([1-9]\d?)\*(.+)", word)
    return [match[2]] * int(match[1]) if match else [word]


class Lines:
    """The lines of a Fortran-style file that hold anything. Values may be quoted, and parted by blanks or commas."""

    def __init__(self, text: str, path: Path) -> None:
        self.text, self.path, self.offset, self.line = text, path, 0, 0

    def next(self, what: str) -> list[Word]:
        """The words of the next such line, which should hold `what`."""
        while self.offset < len(self.text):
            self._pass_blank_lines()
            if (end := self.text.find("\n", self.offset)) < 0:
                end = len(self.text)
            if end - self.offset > LONGEST_LINE:
                raise InputError(f"{self.path}, line {self.line + 1}: it has more than {LONGEST_LINE} characters.")
            line, self.offset, self.line = self.text[self.offset : end], end + 1, self.line + 1
            if words := [word.strip("'\"").strip() for word in re.findall(r"""'[^']*'|"[^"]*"|[^\s,]+""", line)]:
                return [Word(text, self.path, self.line) for word in words for text in _repeated(word)]
        raise InputError(f"{self.path}, line {self.line}: the file ends where {what} should be. Is it truncated?")

    def _pass_blank_lines(self) -> None:
        word = _ANYTHING.search(self.text, self.offset)
        start = self.text.rfind("\n", self.offset, word.start() if word else len(self.text) - 1) + 1
        if start:
            self.offset, self.line = start, self.line + self.text.count("\n", self.offset, start)

    def peek(self) -> str:
        """The first word of the next line, or nothing at the end."""
        if not _ANYTHING.search(self.text, self.offset):
            return ""
        return copy.copy(self).next("")[0].text

    def values(self, what: str, count: int = 1, label: bool = True) -> list[Word]:
        """`count` values in a row or a column, after a label line. Labels are comments, and so is text after values."""
        if label:
            first = self.next(f"the label of {what}")[0]
            if re.match(r"[-+.\d]", first.text):
                raise first.error(f"expected the label of {what}, but found the value {excerpt(first.text)!r}.")
        collected: list[Word] = []
        while len(collected) < count:
            words = self.next(what)
            numeric = next((n for n, word in enumerate(words) if n and not re.match(r"[-+.\d]", word.text)), len(words))
            collected += words[:numeric]
        if len(collected) > count:
            raise collected[-1].error(f"{what} has {len(collected)} values where {count} belong.")
        return collected

    def numbers(self, what: str, count: int = 1, label: bool = True) -> list[float]:
        """Likewise, as numbers."""
        return [word.number(what) for word in self.values(what, count, label)]
