"""The reported errors beside the true ones, which come from a much finer resolution."""

import numpy as np
from harness import K, Row, Rows

import symrpa
from symrpa.response.refinement import relative

TRIBLOCK = symrpa.Melt(symrpa.Chain([("A", 0.237), ("B", 0.526), ("C", 0.237)]), {"A-B": 13, "B-C": 13, "A-C": 35})

# The melt, its phase, and the grids to fix; the last is the reference.
CASES = {
    "lamellae, f = 0.4, χN = 40": (symrpa.diblock(0.4, 40), "lamellar", (24, 32, 96)),
    "cylinders, f = 0.3, χN = 25": (symrpa.diblock(0.3, 25), "hexagonal", (12, 16, 20, 48)),
    "bcc, f = 0.25, χN = 20": (symrpa.diblock(0.25, 20), "bcc", (12, 16, 20, 32)),
    "gyroid, f = 0.43, χN = 12": (symrpa.diblock(0.43, 12), "gyroid", (12, 16, 20, 32)),
    "gyroid, f = 0.38, χN = 15": (symrpa.diblock(0.38, 15), "gyroid", (16, 20, 24, 40)),
    "alternating gyroid, ABC": (TRIBLOCK, "alternating-gyroid", (12, 16, 20, 32)),
}


def _errors(state: symrpa.State, truths: list[np.ndarray]) -> str:
    found = [symrpa.modes(state, k, 8) for k in ("G", K)]
    true = max(relative(abs(each.eigenvalues - truth), truth) for each, truth in zip(found, truths, strict=True))
    return f"{max(each.error for each in found):.1e} / {true:.1e}"


def errors() -> Rows:
    """The 8 lowest eigenvalues at Γ and at a general k: reported over true error, in the sense of tol."""
    for name, (melt, phase, (*grids, finest)) in CASES.items():
        free = symrpa.solve(melt, phase)
        fine = symrpa.solve(melt, free, grid=finest, steps=3 * free.steps, tol=2e-5)
        truths = [symrpa.modes(fine, k, 8).eigenvalues for k in ("G", K)]
        fixed = [f"{n}: {_errors(symrpa.solve(melt, phase, grid=n), truths)}" for n in grids]
        yield Row(name, f"free: {_errors(free, truths)}; " + "; ".join(fixed))
