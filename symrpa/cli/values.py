"""Numbers, wavevectors and ranges, from the words of the command line."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError, finite, whole
from .parsing import number

MOST_VALUES = 1e6  # of a range; a larger count is a value in the wrong place
USUAL_COUNT = 11  # so that the steps are tenths of the range
RANGE_DIGITS = 14  # so that a range has 0.3 and not 0.30000000000000004


def checked_number(text: str, what: str) -> float:
    """A finite number."""
    try:
        return finite(number(text), what)
    except ValueError:
        raise InputError(f"{what} must be a finite number, not {text!r}.") from None


def wavevector(words: Sequence[str]) -> str | list[float]:
    """The name of a point, or components between spaces or commas."""
    words = " ".join(words).split()
    if len(words) > 1 and (mixed := [word for word in words if re.fullmatch(r"[-+]?\d+,\d+[,;]?", word)]):
        raise InputError(
            f"The comma in {mixed[0]!r} could part two components, or be a decimal point: write 0.5 or 1/2."
        )
    words = " ".join(words).replace(",", " ").split()
    if len(words) == 1 and words[0][0].isalpha():
        return words[0]
    return [checked_number(word, "A component of k") for word in words]


class Range(NamedTuple):
    """NAME FROM TO, and perhaps COUNT."""

    name: str
    start: float
    stop: float
    size: int | None

    @property
    def values(self) -> list[float]:
        """Evenly spaced, with both ends."""
        return np.linspace(self.start, self.stop, self.size or USUAL_COUNT).round(RANGE_DIGITS).tolist()


def read_range(text: str, option: str, is_counted: bool) -> Range:
    """The range that follows an option. It may have a count only if it `is_counted`."""
    name, *numbers = re.split(r"\s+(?=[-+]?\.?\d|[-+]?(?:nan|inf)\b)", text)
    if len(numbers) not in (2, 2 + is_counted):
        form = "NAME FROM TO [COUNT]" if is_counted else "NAME FROM TO, since it chooses its own points"
        raise InputError(f"{option} takes {form}, as in {option} f 0.3 0.5; not {text!r}.")
    start, stop = (checked_number(word, name) for word in numbers[:2])
    if len(numbers) == 2:
        return Range(name, start, stop, None)
    size = whole(checked_number(numbers[2], f"The count of {name}"), f"The count of {name}")
    if size > MOST_VALUES:
        raise InputError(f"{size} values of {name} are too many: the last number is the count.")
    return Range(name, start, stop, size)
