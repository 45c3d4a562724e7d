"""The diffusion step against FFTW, a whole sweep against the core's peak, and growth with the grid."""

import ctypes
import functools
import math
import re
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from harness import K, Row, Rows, in_turns, seconds

import symrpa
from spacegroups import space_group
from symrpa.kernels import bloch, target, unroll
from symrpa.kernels.layout import layout_for
from symrpa.response.ideal import IdealResponse
from symrpa.response.wavevector import split_k


@numba.njit
def _diffuse(field: np.ndarray, tables: Any, factor: np.ndarray, times: int) -> None:
    """As in a sweep, each visit to a slab ends one step, begins the next, and fetches the next slab."""
    for t in range(times):
        for slab in range(tables.stage_start[t % 2], tables.stage_start[t % 2 + 1]):
            here, there = tables.points[tables.point_start[slab]], tables.points[tables.point_start[slab + 1]]
            bloch.run_passes(field, tables.passes, 2 * slab, factor, 0)
            bloch.run_passes(field, tables.passes, 2 * slab + 1, factor, np.int64(there) - np.int64(here))


def _ours(grid: tuple[int, ...], axes: tuple[tuple[int, ...], ...], dtype: Any) -> Callable[[], float]:
    layout, times = layout_for(space_group("P1"), grid, axes), 2 * max(1, 20_000 // math.prod(grid))
    tables = layout.bloch(dtype)
    field = target.aligned_zeros((len(tables.orbit), 2, target.lanes(dtype)), dtype)
    factor = np.ones(layout.factor_start[-1] * target.lanes(dtype), dtype)
    return lambda: seconds(lambda: _diffuse(field, tables, factor, times), 2) / times / target.lanes(dtype)


def _fftw(grid: tuple[int, ...], dtype: Any) -> Callable[[], float]:
    import pyfftw

    work = pyfftw.empty_aligned(grid, dtype)
    plans = [pyfftw.FFTW(work, work, (0, 1, 2), way, ("FFTW_PATIENT",)) for way in ("FFTW_FORWARD", "FFTW_BACKWARD")]
    work[:] = 0
    return lambda: seconds(lambda: [plan.execute() for plan in plans], 5)


def against_fftw() -> Rows:
    """One step of one complex field, with no centring, against FFTW's pair of transforms without the multiply."""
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


def _peak() -> float:
    """Vector operations a second, in a loop of independent multiply-adds and additions."""
    v, count = f"<{target.lanes(np.float32)} x float>", 14
    fma = f"@llvm.fmuladd.v{target.lanes(np.float32)}f32"
    phis = "\n".join(f"%a{n} = phi {v} [%s{n}, %entry], [%b{n}, %loop]" for n in range(count))
    steps = [f"call {v} {fma}({v} %s0, {v} %s1, {v} %a{n})" if n < 8 else f"fadd {v} %a{n}, %s0" for n in range(count)]
    body = "\n".join(f"%b{n} = {step}" for n, step in enumerate(steps))
    loads = "\n".join(f"%s{n} = load volatile {v}, ptr %x" for n in range(count))
    stores = "\n".join(f"store volatile {v} %b{n}, ptr %x" for n in range(count))
    source = f"""declare {v} {fma}({v}, {v}, {v})\ndefine void @peak(ptr %x, i64 %n) {{\nentry:\n{loads}\nbr label %loop
loop:\n%i = phi i64 [0, %entry], [%j, %loop]\n{phis}\n{body}\n%j = add i64 %i, 1\n%more = icmp slt i64 %j, %n
br i1 %more, label %loop, label %done\ndone:\n{stores}\nret void\n}}"""
    machine = llvm.Target.from_default_triple().create_target_machine(target.CPU, target.FEATURES, jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(source), machine)
    engine.finalize_object()
    loop = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)(engine.get_function_address("peak"))
    data = target.aligned_zeros((16,), np.float32)
    return count * 1e7 / seconds(lambda: loop(data.ctypes.data, 10**7), 9)


def _application(state: symrpa.State) -> tuple[Callable[[], float], int]:
    """A timer for one call of the kernel on one thread, and its steps."""
    operator = IdealResponse(state, split_k(state, np.array(K)), np.float32)
    fields = np.ones((operator.components, operator.lanes, len(operator.waves)), np.complex64)
    blocks = operator.linear.blocks
    return lambda: seconds(functools.partial(operator.apply, fields), 1), int((blocks[:, 2] - blocks[:, 1]).sum())


def growth() -> Rows:
    """The gyroid at f = 0.43, χN = 12 with 20 steps."""
    sizes = (16, 24, 32, 48, 64)
    states = [symrpa.solve(symrpa.diblock(0.43, 12), "gyroid", grid=n, steps=20) for n in sizes]
    timers, steps = zip(*map(_application, states), strict=True)
    times = in_turns(timers, 4)
    line = unroll.source(16, unroll.FILTER, np.dtype(np.float32), target.lanes(np.float32))
    operations = steps[0] * 16**3 / 2 * (3 * len(re.findall(r"= (?:fadd|fsub|fmul|call)", line)) / 16 + 6)
    yield Row(
        "a whole sweep on 16³, over the core's peak rate of vector operations", f"{operations / times[0] / _peak():.0%}"
    )
    costs = [time / (n**3 * math.log(n)) for time, n in zip(times, sizes, strict=True)]
    yield Row("time / (steps × M log M) on 16³, 24³, 32³, 48³, 64³", ", ".join(f"{x / costs[0]:.2f}" for x in costs))
    yield Row("applications on those grids", ", ".join(str(symrpa.modes(x, K, 16).applications) for x in states))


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
    costs = np.divide(in_turns(timers, 9), steps)
    found = [f"{name} ({n} steps) {x / costs[0]:.2f}" for name, n, x in zip(chains, steps, costs, strict=True)]
    yield Row("time for each distinct step", ", ".join(found))
