"""The small numbers that guard against rounding. Every other threshold stands with the code that it governs."""

import math

TINY = 1e-300  # keeps a divisor or the argument of a logarithm above 0, and changes no other number
TINY_SINGLE = 1e-30  # the same, where the arithmetic may be in single precision
EXACT = 1e-9  # numbers of order 1 that differ by less would be equal but for rounding
EXACT_DIGITS = 9  # the same as decimal places, to round such numbers before they are compared or sorted


def whole_above(value: float) -> int:
    """The least whole number that is not below the value, where 3.0000000001 counts as 3."""
    return math.ceil(value - EXACT)
