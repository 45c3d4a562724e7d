"""The diffusion step against FFTW, and growth with the grid, the vectors and the chemistry."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from harness import K, Row, Rows, in_turns, seconds

import symrpa
from spacegroups import adapted_basis, space_group
from symrpa.kernels import bloch, target
from symrpa.kernels.layout import layout_for
from symrpa.response.ideal import IdealResponse
from symrpa.response.wavevector import split_k


def _ours(grid: tuple[int, ...], axes: tuple[tuple[int, ...], ...], dtype: Any) -> Callable[[], float]:
    """A timer for one step of one field, with its node."""
    layout, steps = layout_for(space_group("P1"), grid, axes), 2 * max(4, 100_000 // math.prod(grid))
    tables = layout.bloch(dtype)
    fields = tuple(target.aligned_zeros((3, *tables.points.twiddles.shape), dtype))
    node = tables.coefficients(np.ones(len(layout.first)))
    nodes, no_taper = np.broadcast_to(node, (steps + 1, len(node))), (np.zeros(0, dtype), np.array(fields[:2]))
    arguments = fields, *no_taper, nodes[:2], nodes, nodes, tables.factors(np.ones(layout.factor_start[-1]))
    return lambda: seconds(lambda: bloch.advance(*arguments, tables.steps, tables.points), 2) / steps / tables.width


def _fftw(grid: tuple[int, ...], dtype: Any) -> Callable[[], float]:
    import pyfftw

    work = pyfftw.empty_aligned(grid, dtype)
    plans = [pyfftw.FFTW(work, work, (0, 1, 2), way, ("FFTW_PATIENT",)) for way in ("FFTW_FORWARD", "FFTW_BACKWARD")]
    work[:] = 0
    return lambda: seconds(lambda: [plan.execute() for plan in plans], 5)


def against_fftw() -> Rows:
    """One step of one complex field, with no centring, against FFTW's pair of transforms and nothing else."""
    for n, hexagonal in [*((n, False) for n in (16, 24, 32, 48, 64, 96)), (24, True), (48, True)]:
        grid, axes = (n,) * 3, ((0, 1), (2,)) if hexagonal else ((0,), (1,), (2,))
        timers = [_fftw(grid, np.complex128), _fftw(grid, np.complex64)]
        double, single, *ours = in_turns(timers + [_ours(grid, axes, x) for x in (np.float64, np.float32)], 15)
        found = f"{double / ours[0]:.1f}× in float64; {double / ours[1]:.1f}× in float32"
        found += f" ({single / ours[1]:.1f}× FFTW's float32)"
        yield Row(
            f"diffusion step on {n}³{', hexagonal' * hexagonal}, over FFTW_PATIENT",
            found,
        )


def _application(state: symrpa.State, count: int = 1) -> tuple[Callable[[], float], int]:
    """A timer for the ideal response on so many vectors, and its steps."""
    operator = IdealResponse(state, split_k(state, np.array(K)), np.float32)
    basis, blocks = adapted_basis(state.group, K, state.grid), operator.linear.blocks
    vectors = np.ones((count, operator.components, basis.size), np.complex64)
    return lambda: seconds(lambda: operator.apply(basis, vectors), 1), int((blocks[:, 3] - blocks[:, 2]).sum())


@symrpa.threads(1)
def _on_one_thread(timers: Sequence[Callable[[], float]], rounds: int) -> list[float]:
    return in_turns(timers, rounds)


def growth() -> Rows:
    """The gyroid at f = 0.43, χN = 12 with 20 steps."""
    sizes = (16, 24, 32, 48, 64, 80)
    states = [symrpa.solve(symrpa.diblock(0.43, 12), "gyroid", grid=n, steps=20) for n in sizes]
    times = _on_one_thread([_application(state)[0] for state in states], 6)
    costs = [time / (n**3 * math.log(n)) for time, n in zip(times, sizes, strict=True)]
    yield Row(f"time / (steps × M log M) on the grids {sizes}", ", ".join(f"{x / costs[0]:.2f}" for x in costs))
    yield Row("applications on those grids", ", ".join(str(symrpa.modes(x, K, 16).applications) for x in states))
    one, *more = _on_one_thread([_application(states[3], count)[0] for count in (1, 2, 5, 16)], 4)
    yield Row("time of 2, 5 and 16 vectors over that of one, on 48³", ", ".join(f"{x / one:.1f}" for x in more))


def chemistry() -> Rows:
    """An application's cost for each distinct contour step, relative to a diblock's."""
    chains = {
        "diblock": [("A", 0.35), ("B", 0.65)],
        "ABA": [("A", 0.35), ("B", 1.3), ("A", 0.35)],
        "AB₅ star": [("A", 0.8, 0, 1)] + [("B", 0.2, 0, n) for n in range(2, 7)],
        "ABAB": [("A", 0.3), ("B", 1.2), ("A", 0.75), ("B", 0.7)],
    }
    melts = [symrpa.Melt(symrpa.Chain(blocks), {"A-B": 16}) for blocks in chains.values()]
    timers, steps = zip(*(_application(symrpa.solve(melt, "bcc", grid=24, steps=20)) for melt in melts), strict=True)
    costs = np.divide(_on_one_thread(timers, 9), steps)
    found = [f"{name} ({n} steps) {x / costs[0]:.2f}" for name, n, x in zip(chains, steps, costs, strict=True)]
    yield Row("time for each distinct step", ", ".join(found))


def chains() -> Rows:
    """Chains with 0.4 of A, at about one segregation: the solution and the verdict, over the plain diblock's."""
    taper, mix = {"from": "A", "to": "B", "length": 0.3}, {"mix": {"A": 0.5, "B": 0.5}, "length": 0.3}
    a, b = ({"monomer": name, "length": length, "dispersity": 1.1} for name, length in (("A", 0.4), ("B", 0.6)))
    kinds = {
        "plain": ([("A", 0.4), ("B", 0.6)], 15),
        "a taper of 0.3": ([("A", 0.25), taper, ("B", 0.45)], 16.5),
        "a random block of 0.3": ([("A", 0.25), mix, ("B", 0.45)], 19.5),
        "one block of dispersity 1.1": ([a, ("B", 0.6)], 14.5),
        "both blocks of dispersity 1.1": ([a, b], 14),
    }

    def times(phase: str, blocks: list[object], chiN: float) -> list[float]:
        state = symrpa.solve(symrpa.Melt(symrpa.Chain(blocks), {"A-B": chiN}), phase)
        return [state.seconds, symrpa.stability(state).seconds]

    for phase in ("lamellar", "hexagonal", "gyroid"):
        with symrpa.threads(1):
            plain, *others = np.min([[times(phase, *kind) for kind in kinds.values()] for _ in range(2)], axis=0)
        for name, (solution, verdict) in zip(list(kinds)[1:], others / plain, strict=True):
            yield Row(f"{phase}, {name}", f"{solution:.1f} and {verdict:.1f}")
