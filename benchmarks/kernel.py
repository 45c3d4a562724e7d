"""The diffusion step against FFTW, a whole sweep against the core's peak, and growth with the grid."""

import ctypes
import functools
import math
import re
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from harness import K, Row, Rows, seconds

import symrpa
from spacegroups import space_group
from symrpa.kernels import bloch, target, unroll
from symrpa.kernels.layout import layout_for
from symrpa.response.ideal import IdealResponse
from symrpa.response.wavevector import split_k


@numba.njit
def _diffuse(field: np.ndarray, tables: Any, factor: np.ndarray, times: int) -> None:
    for _ in range(times):
        for slab in range(tables.stage_start[2]):
            bloch.run_passes(field, tables.passes, slab, factor)


def _ours(grid: tuple[int, ...], axes: tuple[tuple[int, ...], ...], dtype: Any) -> float:
    layout, times = layout_for(space_group("P1"), grid, axes), max(2, 100_000 // math.prod(grid))
    tables = layout.bloch(dtype)
    field = target.aligned_zeros((len(tables.orbit), 2, target.lanes(dtype)), dtype)
    factor = np.ones(layout.factor_start[-1], dtype)
    return seconds(lambda: _diffuse(field, tables, factor, times), 9) / times / target.lanes(dtype)


def _fftw(grid: tuple[int, ...], dtype: Any) -> float:
    import pyfftw

    work = pyfftw.empty_aligned(grid, dtype)
    plans = [pyfftw.FFTW(work, work, (0, 1, 2), way, ("FFTW_PATIENT",)) for way in ("FFTW_FORWARD", "FFTW_BACKWARD")]
    work[:] = 0
    return seconds(lambda: [plan.execute() for plan in plans], 50)


def against_fftw() -> Rows:
    """One step of one complex field, with no centring, against FFTW's pair of transforms without the multiply."""
    for n, hexagonal in ((16, False), (24, False), (32, False), (48, False), (64, False), (24, True), (48, True)):
        grid, axes = (n,) * 3, ((0, 1), (2,)) if hexagonal else ((0,), (1,), (2,))
        double, single = _fftw(grid, np.complex128), _fftw(grid, np.complex64)
        ours = [_ours(grid, axes, dtype) for dtype in (np.float64, np.float32)]
        found = f"{double / ours[0]:.1f}× in float64; {double / ours[1]:.1f}× in float32"
        found += f" ({single / ours[1]:.1f}× FFTW's float32)"
        yield Row(
            f"diffusion step on {n}³{', hexagonal' * hexagonal}, over FFTW_PATIENT",
            found,
            "2×; 4×" if n <= 32 and not hexagonal else "1×",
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


def _application(state: symrpa.State) -> tuple[float, int]:
    """The time of one call of the kernel on one thread, and its steps."""
    operator = IdealResponse(state, split_k(state, np.array(K)), np.float32)
    fields = np.ones((operator.components, operator.lanes, len(operator.waves)), np.complex64)
    blocks = operator.linear.blocks
    return seconds(functools.partial(operator.apply, fields), 5), int((blocks[:, 2] - blocks[:, 1]).sum())


def growth() -> Rows:
    """The gyroid at f = 0.43, χN = 12 with 20 steps."""
    costs, counts = {}, {}
    for n in (16, 24, 32, 48, 64):
        state = symrpa.solve(symrpa.diblock(0.43, 12), "gyroid", grid=n, steps=20)
        time, steps = _application(state)
        costs[n], counts[n] = time / (steps * n**3 * math.log(n**3)), symrpa.modes(state, K, 16).applications
        if n == 16:
            line = unroll.source(n, unroll.FILTER, np.dtype(np.float32), target.lanes(np.float32))
            operations = steps * n**3 / 2 * (3 * len(re.findall(r"= (?:fadd|fsub|fmul|call)", line)) / n + 6)
            yield Row(
                "a whole sweep on 16³, as a share of the core's peak rate of vector operations",
                f"{operations / time / _peak():.0%}",
            )
    yield Row(
        "time / (steps × M log M) on 16³, 24³, 32³, 48³, 64³",
        ", ".join(f"{x / costs[16]:.2f}" for x in costs.values()),
        "flat",
    )
    yield Row("applications on those grids", ", ".join(map(str, counts.values())), "flat")


def chemistry() -> Rows:
    """An application's cost for each distinct contour step, relative to a diblock's."""
    chains = {
        "diblock": [("A", 0.35), ("B", 0.65)],
        "ABA": [("A", 0.35), ("B", 1.3), ("A", 0.35)],
        "AB₅ star": [("A", 0.8, 0, 1)] + [("B", 0.2, 0, n) for n in range(2, 7)],
        "ABAB": [("A", 0.3), ("B", 1.2), ("A", 0.75), ("B", 0.7)],
    }
    costs = {}
    for name, blocks in chains.items():
        time, steps = _application(
            symrpa.solve(symrpa.Melt(symrpa.Chain(blocks), {"A-B": 16}), "bcc", grid=24, steps=20)
        )
        costs[f"{name} ({steps} steps)"] = time / steps
    first = next(iter(costs.values()))
    yield Row("time for each distinct step", ", ".join(f"{name} {x / first:.2f}" for name, x in costs.items()), "flat")
