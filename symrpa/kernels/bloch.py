"""Contour steps of perturbed propagators: one Bloch perturbation in each SIMD lane, each with its own k.

A block of n steps has n + 1 nodes. At each, the perturbed propagator z feeds the density and takes up the field u:

    out += behind[t] z,      z = decay z + ahead[t] u,      and between nodes  z = D z.

`response.program` derives the coefficients. D is the product of two commuting stages, and their order alternates from
step to step. So one visit to a slab finishes one step, does the node and begins the next step: each step passes over
memory once, and z is never stored along the contour.

The last pass before a node and the first after it run along the same lines, so all three are done line by line, in the
first cache. While a pass computes, it fetches what comes next: `out` for its own line, u for the next line, or z for
the next slab.
"""

from typing import NamedTuple

import numpy as np

from .intrinsics import add_point, copy_point, node, run_lines, scale_point
from .layout import BlochTables
from .passes import LINE_COUNT, Passes
from .target import kernel
from .unroll import LINES_TOGETHER


class Program(NamedTuple):
    """The propagators to step, in an order that respects their sources. Coefficients are [..., orbit]."""

    blocks: np.ndarray  # by propagator: monomer, first node, last node, slot of z, first source, end of sources
    ahead: np.ndarray  # by node
    behind: np.ndarray
    decay: np.ndarray  # [propagator, at an end or inside]
    sources: np.ndarray  # slots that feed a vertex; the propagator's own slot means that it goes on in place
    couplings: np.ndarray  # by source: the product of the other propagators at the vertex
    local: np.ndarray  # [monomer]: the response that needs no stepping


@kernel
def run_passes(data: np.ndarray, passes: Passes, run: int, factor: np.ndarray, shift: int) -> None:
    """Apply one run of line transforms to the field, and meanwhile fetch its points that lie `shift` beyond."""
    for row in range(passes.start[run], passes.start[run + 1]):
        run_lines(data, passes.table, row, passes.lines, factor, 0, passes.table[row, LINE_COUNT], data, shift)


@kernel
def _add(target: np.ndarray, factor: np.ndarray, source: np.ndarray, orbit: np.ndarray) -> None:
    for p in range(len(orbit)):
        add_point(target, p, factor[orbit[p]], source, p)


@kernel
def _clear(field: np.ndarray) -> None:
    flat = field.reshape(-1)
    for i in range(len(flat)):
        flat[i] = 0


@kernel
def advance(
    z: np.ndarray,
    u: np.ndarray,
    out: np.ndarray,
    decay: np.ndarray,
    ahead: np.ndarray,
    behind: np.ndarray,
    tables: BlochTables,
    factor: np.ndarray,
) -> None:
    """Step z through one block."""
    last, points, orbit = len(ahead) - 1, tables.points, tables.orbit
    start, table, lines = tables.passes
    for t in range(last + 1):
        a, q, p = decay[1 if 0 < t < last else 0], ahead[t], behind[t]
        n = tables.line_length[t % 2]
        for slab in range(tables.stage_start[t % 2], tables.stage_start[t % 2 + 1]):
            first_row, after_node, end_row = start[2 * slab], start[2 * slab + 1], start[2 * slab + 2]
            ends_step, begins_step = t > 0 and first_row < after_node, t < last and after_node < end_row
            first_point, end_point = tables.point_start[slab], tables.point_start[slab + 1]
            if ends_step:
                for row in range(first_row, after_node - 1):
                    run_lines(z, table, row, lines, factor, 0, table[row, LINE_COUNT], z, 0)
            total = (end_point - first_point) // n
            for line in range(0, total, LINES_TOGETHER):
                count = min(LINES_TOGETHER, total - line)
                low, high = first_point + line * n, first_point + (line + count) * n
                if ends_step:
                    run_lines(z, table, after_node - 1, lines, factor, line, count, out, 0)
                for j in range(np.uint64(low), np.uint64(high)):
                    i = orbit[points[j]]
                    node(z, u, out, points[j], a[i], q[i], p[i])
                if begins_step:
                    to_next_line = np.int64(points[high]) - np.int64(points[low])
                    run_lines(z, table, after_node, lines, factor, line, count, u, to_next_line)
            if begins_step:
                to_next_slab = np.int64(points[end_point]) - np.int64(points[first_point])
                for row in range(after_node + 1, end_row):
                    run_lines(z, table, row, lines, factor, 0, table[row, LINE_COUNT], z, to_next_slab)


@kernel
def _to_grid(waves: np.ndarray, whole: np.ndarray, tables: BlochTables, factor: np.ndarray) -> None:
    _clear(whole)
    for m, point in enumerate(tables.whole_of_wave):
        for lane in range(waves.shape[0]):
            whole[point, 0, lane], whole[point, 1, lane] = waves[lane, m].real, waves[lane, m].imag
    run_passes(whole, tables.transforms, 1, factor, 0)


@kernel
def _to_waves(whole: np.ndarray, waves: np.ndarray, scale: float, tables: BlochTables, factor: np.ndarray) -> None:
    run_passes(whole, tables.transforms, 0, factor, 0)
    for m, point in enumerate(tables.whole_of_wave):
        for lane in range(waves.shape[0]):
            waves[lane, m] = complex(scale * whole[point, 0, lane], scale * whole[point, 1, lane])


@kernel
def respond(
    fields: np.ndarray,
    result: np.ndarray,
    frame: np.ndarray,
    program: Program,
    chosen: np.ndarray,
    with_local: bool,
    factors: np.ndarray,
    scale: float,
    tables: BlochTables,
    work: np.ndarray,
    whole: np.ndarray,
) -> None:
    """result = scale × transform of frameᵀ S frame `fields`, both [component, lane, wave].

    `frame[i, c]` is the field on monomer i for a unit of component c. S sums over the `chosen` propagators.
    `factors` is [propagator, (wave of a set of axes, lane)], and `work` is [2 monomers + slots, point, 2, lane].
    """
    count, orbit = len(frame), tables.orbit
    u, out, slots = work[:count], work[count : 2 * count], work[2 * count :]
    _clear(work[: 2 * count])
    for c in range(len(fields)):
        _to_grid(fields[c], whole, tables, factors[0])
        for i in range(count):
            share, target = frame[i, c], u[i]
            for p in range(len(orbit)):
                add_point(target, p, share[orbit[p]], whole, tables.whole_of_stored[p])
    for n in chosen:
        i, first, last, slot, first_source, end = program.blocks[n]
        z = slots[slot]
        if first_source == end or program.sources[first_source] != slot:
            _clear(z)
            for source in range(first_source, end):
                _add(z, program.couplings[source], slots[program.sources[source]], orbit)
        ahead, behind = program.ahead[first : last + 1], program.behind[first : last + 1]
        advance(z, u[i], out[i], program.decay[n], ahead, behind, tables, factors[n])
    if with_local:
        for i in range(count):
            _add(out[i], program.local[i], u[i], orbit)
    total = slots[0]
    for c in range(len(fields)):
        _clear(total)
        for i in range(count):
            _add(total, frame[i, c], out[i], orbit)
        for p, stored in enumerate(tables.stored_of_whole):
            copy_point(whole, p, total, stored)
        _to_waves(whole, result[c], scale, tables, factors[0])


@kernel
def _scale(field: np.ndarray, factor: np.ndarray) -> None:
    for p in range(len(factor)):
        scale_point(field, p, factor[p])


@kernel
def sandwich(
    fields: np.ndarray,
    result: np.ndarray,
    envelope: np.ndarray,
    gain: np.ndarray,
    tables: BlochTables,
    whole: np.ndarray,
) -> None:
    """result = m K m fields, both [lane, wave]: m is `envelope` on the points of `whole`, and K is `gain[lane, wave]`.

    `gain` carries the transforms' normalisation. The envelope has the centring, so it makes no other waves.
    """
    _to_grid(fields, whole, tables, envelope)
    _scale(whole, envelope)
    run_passes(whole, tables.transforms, 0, envelope, 0)
    for m, point in enumerate(tables.whole_of_wave):
        for lane in range(len(gain)):
            whole[point, 0, lane] *= gain[lane, m]
            whole[point, 1, lane] *= gain[lane, m]
    run_passes(whole, tables.transforms, 1, envelope, 0)
    _scale(whole, envelope)
    _to_waves(whole, result, 1.0, tables, envelope)
