"""The two ways in which a request fails, and the checks that every entry point shares."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

ABSURD = 1e30  # no input is so large, and products of a few such numbers are still finite
LONGEST_QUOTE = 40  # letters of a user's word in a message
LONGEST_NAME = 100  # letters that are compared with the known names, which takes quadratic time


class InputError(ValueError):
    """The request cannot be carried out as given. The message names the cause and the cure."""


class TooLargeError(InputError):
    """The job would not fit in memory."""


class ConvergenceError(RuntimeError):
    """An iteration did not converge, or converged to something other than what was asked for."""


class OrderLostError(ConvergenceError):
    """The fields relaxed to the disordered melt, or to another phase."""


def excerpt(text: object) -> str:
    """The start of a user's word, short enough for a message."""
    return str(text)[:LONGEST_QUOTE]


def suggestion(name: str, choices: Iterable[str]) -> str:
    """The sentence that follows 'unknown ...': the closest choice, if any, and the list."""
    known = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(str(name)[:LONGEST_NAME].lower(), known, n=1)
    guess = f"Did you mean {known[close[0]]!r}? " if close else ""
    return f"{guess}Choose from: {', '.join(known.values())}."


def finite(value: Any, what: str) -> float:
    """The value as a float, if it is a finite real number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not abs(value) < math.inf:  # type: ignore[operator]
        raise InputError(f"{what} must be a finite number, not {value!r}.")
    if abs(value) > ABSURD:  # type: ignore[operator]
        raise InputError(f"{what} is absurdly large; check its exponent.")
    return float(value)


def positive(value: Any, what: str) -> float:
    """The value as a float, if it is finite and above zero."""
    if finite(value, what) <= 0:
        raise InputError(f"{what} must be positive, not {value!r}.")
    return float(value)


def whole(value: Any, what: str, least: int = 1) -> int:
    """The value as an int, if it is a whole number of at least `least`."""
    if finite(value, what) != int(value) or value < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    return int(value)
