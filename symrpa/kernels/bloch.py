"""Contour steps of a perturbed propagator, whose `folding` fills the SIMD lanes.

A block of n steps has n + 1 nodes. At each, the perturbed propagator z feeds the density and takes up the field u:

    out += behind[t] z,      z = decay z + ahead[t] u,      and between nodes  z = D z.

`response.program` derives the coefficients. D is the product of two commuting stages, and their order alternates from
step to step. So one visit to a slab finishes one step, does the node and begins the next step: each step passes over
memory once, and z is never stored along the contour.

The last pass before a node and the first after it run along the same lines, so all three are done a few lines at a
time, in the first cache. While a pass computes, it fetches what comes next: `out` for its own lines, u for the next
lines, or z for the next slab.

The fields u and `out` are in real space, and so is z at the ends of a block.

Node t of a taper takes up u₀ + τ_t (u₁ - u₀) of its two segments, and shares its g_t = behind[t] z likewise. Both
follow by running sums. With δ_t = τ_(t+1) - τ_t, u grows by δ_t (u₁ - u₀); and with G_t = Σ g up to t,

    Σ τ_t g_t = τ_n G_n - Σ δ_t G_t.
"""

from typing import NamedTuple

import numpy as np

from .bases import Change, gather, scatter
from .bloch_tables import PointTables, StepTables, WholeTables
from .intrinsics import call
from .nodes import ADD, NODE, SCALE, TO_CLASSES, TO_POINTS
from .passes import LINE_COUNT, Passes, run_lines
from .target import kernel
from .unroll import LINES_TOGETHER

POINTS_TOGETHER = 32  # of z, u, `out` and the twiddles: half of the first cache
FORWARD_RUN, BACKWARD_RUN = 0, 1
TAPER_FIELDS = 4  # u_t, G_t, u₁ - u₀ and Σ δ_t G_t


class Program(NamedTuple):
    """The propagators to step, in an order that respects their sources. Coefficients are the tables of `nodes`."""

    # By propagator: first and last segment, first and last node, slot of z, first and end of sources, first decay.
    blocks: np.ndarray
    ahead: np.ndarray  # by node
    behind: np.ndarray
    tau: np.ndarray  # by node, in a taper
    decay: np.ndarray  # for each propagator, at an end and inside; in a taper, by node
    sources: np.ndarray  # slots that feed a vertex; the propagator's own slot means that it goes on in place
    couplings: np.ndarray  # by source: the product of the other propagators at the vertex
    pairs: np.ndarray  # of segments: one whose density answers the other's field without stepping
    local: np.ndarray  # by pair: that response
    frame: np.ndarray  # [segment, component]: the field for a unit of the component
    readout: np.ndarray  # the same, with the normalisation of the transforms


@kernel
def _transform(field: np.ndarray, passes: Passes, run: int) -> None:
    data = np.int64(field.ctypes.data)
    for row in range(passes.start[run], passes.start[run + 1]):
        run_lines(passes.table, row, passes.lines, 0, passes.table[row, LINE_COUNT], data, 0, data)


@kernel
def _everywhere(kind: int, z: np.ndarray, a: np.ndarray, u: np.ndarray, tables: PointTables) -> None:
    """The work of `nodes` that needs at most one coefficient and one other field, at every point."""
    fields = np.int64(z.ctypes.data), np.int64(u.ctypes.data), 0, np.int64(a.ctypes.data), 0, 0, 0
    points = np.int64(tables.every.ctypes.data), len(tables.every)
    call(tables.functions[kind], fields + points + _addresses(tables, kind))


@kernel
def _addresses(tables: PointTables, kind: int) -> tuple[np.int64, ...]:
    """The last arguments of a function of `nodes`."""
    twiddles, places, orders = tables.twiddles.ctypes.data, tables.places.ctypes.data, tables.orders.ctypes.data
    return (
        np.int64(twiddles),
        np.int64(places),
        np.int64(orders),
        np.int64(kind),
        np.int64(tables.transform.ctypes.data),
    )


@kernel
def _clear(field: np.ndarray) -> None:
    flat = field.reshape(-1)
    for i in range(len(flat)):
        flat[i] = 0


@kernel
def _copy(target: np.ndarray, source: np.ndarray, points: np.ndarray) -> None:
    """target[n] = source[points[n]]."""
    size = target[0].size
    to, at = target.reshape(-1, size), source.reshape(-1, size)
    for n in range(len(points)):
        point = points[n]
        for i in range(size):
            to[n, i] = at[point, i]


@kernel
def _add(target: np.ndarray, factor: np.floating, source: np.ndarray, points: np.ndarray) -> None:
    """target += factor × source, at these points."""
    size = target[0].size
    to, at = target.reshape(-1, size), source.reshape(-1, size)
    for point in points:
        for i in range(size):
            to[point, i] += factor * at[point, i]


@kernel
def advance(
    fields: tuple[np.ndarray, np.ndarray, np.ndarray],
    tau: np.ndarray,
    sums: np.ndarray,
    decay: np.ndarray,
    ahead: np.ndarray,
    behind: np.ndarray,
    factors: np.ndarray,
    steps: StepTables,
    tables: PointTables,
) -> None:
    """Step z through one block, given the `fields` z, u and `out`. A taper has a `tau`, and two running `sums`."""
    z, u, out = np.int64(fields[0].ctypes.data), np.int64(fields[1].ctypes.data), np.int64(fields[2].ctypes.data)
    last, points, factor, size = len(ahead) - 1, steps.points, np.int64(factors.ctypes.data), fields[0].strides[0]
    start, table, lines = steps.passes
    for t in range(last + 1):
        row = t if len(tau) else 1 if 0 < t < last else 0
        a, q, p = decay[row].ctypes.data, ahead[t].ctypes.data, behind[t].ctypes.data
        kind = NODE + (TO_POINTS if t > 0 else 0) + (TO_CLASSES if t < last else 0)
        before, after = (z, u, out, np.int64(a), np.int64(q), np.int64(p), ahead.shape[1]), _addresses(tables, kind)
        n, node = steps.line_length[t % 2], tables.functions[kind]
        together = max(LINES_TOGETHER, POINTS_TOGETHER // n)
        for slab in range(steps.stage_start[t % 2], steps.stage_start[t % 2 + 1]):
            first_row, after_node, end_row = start[2 * slab], start[2 * slab + 1], start[2 * slab + 2]
            ends_step, begins_step = t > 0 and first_row < after_node, t < last and after_node < end_row
            first_point, end_point = steps.point_start[slab], steps.point_start[slab + 1]
            if ends_step:
                for row in range(first_row, after_node - 1):
                    run_lines(table, row, lines, 0, table[row, LINE_COUNT], z, factor, z)
            total = (end_point - first_point) // n
            for line in range(0, total, together):
                count = min(together, total - line)
                low, high = first_point + line * n, first_point + (line + count) * n
                if ends_step:
                    run_lines(table, after_node - 1, lines, line, count, z, factor, out)
                call(node, before + (np.int64(points.ctypes.data) + low * points.itemsize, high - low) + after)
                if t + 1 < len(tau):
                    _add(fields[1], tau[t + 1] - tau[t], sums[0], points[low:high])
                    _add(sums[1], tau[t + 1] - tau[t], fields[2], points[low:high])
                if begins_step:
                    next_lines = u + size * (np.int64(points[high]) - np.int64(points[low]))
                    run_lines(table, after_node, lines, line, count, z, factor, next_lines)
            if begins_step:
                next_slab = z + size * (np.int64(points[end_point]) - np.int64(points[first_point]))
                for row in range(after_node + 1, end_row):
                    run_lines(table, row, lines, 0, table[row, LINE_COUNT], z, factor, next_slab)


@kernel
def _to_small_grid(vectors: np.ndarray, change: Change, whole: np.ndarray, tables: WholeTables) -> None:
    """Each class of the vectors[n, function] on the whole small grid."""
    _clear(whole)
    for n in range(len(vectors)):
        scatter(vectors[n], change, whole.reshape(-1)[n * tables.classes :])
    _transform(whole, tables.transforms, BACKWARD_RUN)


@kernel
def _from_small_grid(whole: np.ndarray, change: Change, vectors: np.ndarray, tables: WholeTables) -> None:
    """The adjoint of `_to_small_grid`."""
    _transform(whole, tables.transforms, FORWARD_RUN)
    for n in range(len(vectors)):
        gather(whole.reshape(-1)[n * tables.classes :], change, vectors[n])


@kernel
def _begin_taper(work: np.ndarray, u0: np.ndarray, u1: np.ndarray, tau: np.ndarray, points: np.ndarray) -> None:
    """Set the TAPER_FIELDS for the first node."""
    one = tau.dtype.type(1)
    _clear(work)
    _add(work[2], one, u1, points)
    _add(work[2], -one, u0, points)
    _add(work[0], one, u0, points)
    _add(work[0], tau[0], work[2], points)


@kernel
def _end_taper(work: np.ndarray, out0: np.ndarray, out1: np.ndarray, tau: np.ndarray, points: np.ndarray) -> None:
    """Share the density that a taper has fed between its two segments."""
    one = tau.dtype.type(1)
    _add(out0, one - tau[-1], work[1], points)
    _add(out0, one, work[3], points)
    _add(out1, tau[-1], work[1], points)
    _add(out1, -one, work[3], points)


@kernel
def respond(
    vectors: np.ndarray,
    result: np.ndarray,
    change: Change,
    program: Program,
    chosen: np.ndarray,
    with_local: bool,
    factors: np.ndarray,
    steps: StepTables,
    tables: PointTables,
    grid: WholeTables,
    work: np.ndarray,
    whole: np.ndarray,
) -> None:
    """result = frameᵀ S frame `vectors`, both [n, component, function]. S sums over the `chosen` propagators.

    `factors` are by propagator, and `work` has a field for each u and `out` and each slot, and TAPER_FIELDS more if
    there is a taper.
    """
    count, frame = len(program.frame), program.frame
    u, out, slots = work[:count], work[count : 2 * count], work[2 * count :]
    total = slots[0]
    width = whole.shape[2] // grid.classes
    for n in range(0, len(vectors), width):
        _clear(work[: 2 * count])
        for c in range(vectors.shape[1]):
            _to_small_grid(vectors[n : n + width, c], change, whole, grid)
            _copy(total, whole, grid.whole_of_stored)
            _everywhere(TO_POINTS, total, total, total, tables)
            for i in range(count):
                _everywhere(ADD, u[i], frame[i, c], total, tables)
        for j in chosen:
            i, other, first, last, slot, first_source, end, first_decay = program.blocks[j]
            z = slots[slot]
            if first_source == end or program.sources[first_source] != slot:
                _clear(z)
                for source in range(first_source, end):
                    _everywhere(ADD, z, program.couplings[source], slots[program.sources[source]], tables)
            coefficients = (
                program.decay[first_decay:],
                program.ahead[first : last + 1],
                program.behind[first : last + 1],
            )
            tau, sums, fields = program.tau[first : first if i == other else last + 1], work[-2:], (z, u[i], out[i])
            if len(tau):
                _begin_taper(work[-TAPER_FIELDS:], u[i], u[other], tau, tables.every)
                fields = z, work[-TAPER_FIELDS], work[1 - TAPER_FIELDS]
            advance(fields, tau, sums, *coefficients, factors[j], steps, tables)
            if len(tau):
                _end_taper(work[-TAPER_FIELDS:], out[i], out[other], tau, tables.every)
        if with_local:
            for pair in range(len(program.pairs)):
                _everywhere(ADD, out[program.pairs[pair, 0]], program.local[pair], u[program.pairs[pair, 1]], tables)
        for c in range(vectors.shape[1]):
            _clear(total)
            for i in range(count):
                _everywhere(ADD, total, program.readout[i, c], out[i], tables)
            _everywhere(TO_CLASSES, total, total, total, tables)
            _copy(whole, total, grid.stored_of_whole)
            _from_small_grid(whole, change, result[n : n + width, c], grid)


@kernel
def _scale(whole: np.ndarray, envelope: np.ndarray, stored: np.ndarray, tables: PointTables, grid: WholeTables) -> None:
    _copy(stored, whole, grid.whole_of_stored)
    _everywhere(TO_POINTS + SCALE + TO_CLASSES, stored, envelope, stored, tables)
    _copy(whole, stored, grid.stored_of_whole)


@kernel
def sandwich(
    vectors: np.ndarray,
    result: np.ndarray,
    change: Change,
    envelope: np.ndarray,
    gain: np.ndarray,
    tables: PointTables,
    grid: WholeTables,
    work: np.ndarray,
    whole: np.ndarray,
) -> None:
    """result = m K m `vectors`, both [n, 1, function]: m is the table `envelope`, and K is `gain[point, lane]`.

    `gain` carries the transforms' normalisation. The envelope has the centring, so it makes no other waves.
    """
    width = whole.shape[2] // grid.classes
    for n in range(0, len(vectors), width):
        _to_small_grid(vectors[n : n + width, 0], change, whole, grid)
        _scale(whole, envelope, work[0], tables, grid)
        _transform(whole, grid.transforms, FORWARD_RUN)
        for point in range(len(gain)):
            for part in range(2):
                for lane in range(gain.shape[1]):
                    whole[point, part, lane] *= gain[point, lane]
        _transform(whole, grid.transforms, BACKWARD_RUN)
        _scale(whole, envelope, work[0], tables, grid)
        _from_small_grid(whole, change, result[n : n + width, 0], grid)
