"""The jobs that users run: verdicts, band diagrams, limits and crossings, at strong segregation and in large cells."""

from harness import Row, Rows, isolated

import symrpa
from symrpa.zone.stability import stability_by_signs


def _state(phase: str, f: float, chiN: float, b: float = 1.0, tol: float = 1e-3) -> str:
    return f"symrpa.solve(symrpa.diblock({f}, {chiN}, {{'A': {b}}}), {phase!r}, tol={tol})"


def _verdict(name: str, state: str, threads: int) -> Row:
    code = f"with symrpa.threads({threads}):\n    state = {state}\n    found = symrpa.stability(state)\n"
    code += "result = state.seconds, found.seconds, found.state.resolution, found.verdict, repr(found.softest)"
    (solve, verdict, resolution, word, mode), peak = isolated(code)
    return Row(name, f"{solve:.1f} s + {verdict:.1f} s, {peak / 1000:.1f} GB; {resolution}; {word}, {mode}")


def verdicts() -> Rows:
    """On one thread: the solution from cold, and its verdict."""
    yield _verdict("gyroid, f = 0.43, χN = 12", _state("gyroid", 0.43, 12), 1)
    yield _verdict("double diamond, f = 0.4, χN = 15", _state("double-diamond", 0.4, 15), 1)
    yield _verdict("gyroid, f = 0.36, χN = 20", _state("gyroid", 0.36, 20), 1)
    yield _verdict("A15, f = 0.3, χN = 25, b_A = 2, tol 0.01", _state("A15", 0.3, 25, 2, 0.01), 1)


def signs() -> Rows:
    """On one thread: a verdict by signs over the whole one."""
    with symrpa.threads(1):
        for phase, f, chiN in (("gyroid", 0.36, 20), ("double-diamond", 0.4, 15), ("bcc", 0.42, 14)):
            whole, quick = (
                judge(symrpa.solve(symrpa.diblock(f, chiN), phase)) for judge in (symrpa.stability, stability_by_signs)
            )
            found = f"{quick.seconds / whole.seconds:.2f} of {whole.seconds:.1f} s; {quick.verdict}, {whole.verdict}"
            yield Row(f"by signs: {phase}, f = {f}, χN = {chiN}", found)


def large_verdicts() -> Rows:
    """On two threads."""
    yield _verdict("gyroid, f = 0.32, χN = 40, tol 0.01", _state("gyroid", 0.32, 40, tol=0.01), 2)
    for phase in ("C15", "sigma"):
        yield _verdict(f"{phase}, f = 0.25, χN = 25, b_A = 2, tol 0.01", _state(phase, 0.25, 25, 2, 0.01), 2)


def boundaries() -> Rows:
    """The gyroid's bands, limits and crossing, on one thread."""
    with symrpa.threads(1):
        found = symrpa.bands(symrpa.solve(symrpa.diblock(0.36, 20), "gyroid"))
        yield Row("the default band diagram, f = 0.36, χN = 20", f"{found.seconds:.0f} s")
        for chiN, start, stop, tol in ((12, 0.39, 0.37, 1e-3), (20, 0.26, 0.23, 1e-2)):
            limit = symrpa.spinodal(symrpa.solve(symrpa.diblock(start, chiN), "gyroid", tol=tol), "f", start, stop)
            verdict = symrpa.stability(symrpa.solve(symrpa.diblock(start, chiN), "gyroid", tol=tol))
            yield Row(
                f"the limit at χN = {chiN}, from f = {start} toward {stop}, tol {tol:g}",
                f"{limit.seconds:.1f} s: {limit.seconds / verdict.seconds:.1f} verdicts at its start; "
                f"f = {limit.value:.5f} ± {limit.error:.0e}",
            )
        rough = [symrpa.solve(symrpa.diblock(0.32, 40), phase, tol=1) for phase in ("gyroid", "hexagonal")]
        crossing = symrpa.crossing(*rough, "f", 0.32, 0.30, tol=0.01)
        yield Row(
            "the crossing with cylinders at χN = 40, from f = 0.32 toward 0.3, tol 0.01",
            f"{crossing.seconds:.1f} s; f = {crossing.value:.5f} ± {crossing.error:.0e}",
        )
