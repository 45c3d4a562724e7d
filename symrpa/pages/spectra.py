"""The pages of a band diagram and of the levels at one wavevector: a chart whose points lead to their modes."""

import numpy as np

from ..plot.spectra import ceiling, corner_names, curves, style, wavenumbers
from ..plot.style import GREY, INK, RED
from ..response.modes import Modes, error_scale, level_label
from ..response.sketch import Sketch
from ..response.wavevector import k_text
from ..zone.bands import Bands
from .charts import Marker, axis, chart, lines, markers, plain
from .document import Content, Json
from .structures import mode_scene, scenes_of, still_scene, structure

MODE_BYTES = 9e6  # with Plotly's 5 MB, a page stays under 15 MB and can be mailed
MOST_LEVELS = 200
EIGENVALUE = "λ⁻¹"
NO_MODE = "no mode is stored here"


def _points_with_modes(result: Bands) -> list[int]:
    """Those whose modes fit in the page: the corners, the lowest point, and then ever more of the rest, evenly."""
    if result.sketches is None:
        return []
    numbers = result.state.dim + 2 * (len(result.state.phi) - 1)  # of one wave, each two bytes, written in base64
    sizes = result.sketches.sizes.sum(1) * numbers * 2 * 4 / 3
    evenly = sorted(range(len(sizes)), key=lambda point: f"{point:032b}"[::-1])  # 0, 32, 16, 48, 8, ...
    order = np.array(list(dict.fromkeys([*result.corners, _softest(result)[0], *evenly])))
    return sorted(order[(sizes[order].cumsum() <= MODE_BYTES) & (sizes[order] > 0)].tolist())


def _softest(result: Bands) -> tuple[int, int]:
    """The point and the number of the lowest eigenvalue at a corner or in a dip, apart from the translations."""
    lowest = result.eigenvalues[:, 0]
    counted = np.zeros(result.eigenvalues.shape, bool)
    counted[1:-1, 0] = (lowest[1:-1] < lowest[:-2]) & (lowest[1:-1] < lowest[2:])
    counted[list(result.corners)] = True
    values = np.where(counted & ~result.translations, result.eigenvalues, np.inf)
    point, n = np.unravel_index(values.argmin(), values.shape)
    return int(point), int(n)


def _note(result: Bands, stored: list[int]) -> str:
    if not stored or result.sketches is None:
        return "No point has its modes stored in this result. Compute the bands again, on a path, to click on them."
    count, points = result.eigenvalues.shape[1], len(result.k)
    kept = int(np.count_nonzero(result.sketches.sizes[stored], axis=1).min())
    where = f"all {points} wavevectors" if len(stored) == points else f"{len(stored)} of the {points} wavevectors"
    which = "every band" if kept >= count else f"the lowest {kept} bands"
    return (
        f"Modes are stored for {which} at {where}: these are the filled points. "
        "Click one to see its mode, and again for the next of its partners."
    )


def _standing(waves: Sketch, k: np.ndarray) -> Sketch:
    """The mode at the phase that makes its real part largest. That matters only where -k is the same as k."""
    dim = waves.indices.shape[1]
    if np.any(k[dim:]) or not np.allclose(2 * k, np.rint(2 * k), rtol=0, atol=1e-9):
        return waves
    place = {tuple(h): n for n, h in enumerate(waves.indices.tolist())}
    opposites = (-waves.indices - np.rint(2 * k[:dim]).astype(int)).tolist()
    square = sum(
        waves.amplitudes[n] @ waves.amplitudes[place[h]] for n, h in enumerate(map(tuple, opposites)) if h in place
    )
    return waves._replace(amplitudes=waves.amplitudes * np.exp(-0.5j * np.angle(square)))


def _levels_at(result: Bands, point: int) -> list[range]:
    """The numbers of the eigenvalues in each level."""
    ranges: list[range] = []
    while (start := ranges[-1].stop if ranges else 0) < result.eigenvalues.shape[1]:
        equal = np.count_nonzero(result.eigenvalues[point, start:] == result.eigenvalues[point, start])
        ranges.append(range(start, start + min(int(equal), result.degeneracies[point, start])))
    return ranges


def _band_chart(result: Bands, points: list[Marker]) -> Json:
    pieces: dict[tuple[str, float, str], list[np.ndarray]] = {}
    for curve in sorted(curves(result), key=lambda curve: curve.degeneracy):
        x = curve.distance if result.state.dim else wavenumbers(result, curve.distance)
        pieces.setdefault(style(curve.degeneracy), []).append(np.c_[x, curve.values])
    traces = [lines(each, colour, 1.4 * width, name) for (colour, width, name), each in pieces.items()]
    top, lowest = ceiling(result), float(result.eigenvalues.min())
    bottom, shapes = min(lowest, 0) - 0.04 * top, []
    if lowest < -result.error * error_scale(result.state, 0):
        band = {"xref": "paper", "x0": 0, "x1": 1, "y0": bottom, "y1": 0}
        shapes = [{"type": "rect", "fillcolor": RED, "opacity": 0.1, "line": {"width": 0}, "layer": "below"} | band]
    across = axis("k / nm⁻¹" if result.state.melt.sample else "k b√N")
    if result.state.dim:
        ticks = corner_names(result, "<sub>z</sub>")
        across = axis("", tickvals=list(ticks), ticktext=list(ticks.values()), showgrid=True, gridcolor=GREY)
        across["range"] = [0, result.distance[-1]]
    up = axis(EIGENVALUE, range=[bottom, top], zeroline=True, zerolinecolor=INK)
    return chart([*traces, markers(points, 3.5)], across, up, shapes=shapes, showlegend=bool(set(pieces) - {style(1)}))


def bands(result: Bands) -> Content:
    """The diagram, beside the structure swinging along the mode that was clicked."""
    state, stored, softest = result.state, _points_with_modes(result), _softest(result)
    x = result.distance if state.dim else np.linalg.norm(result.k, axis=1)
    scenes, points, first = [still_scene(state.title)], [], 0
    for point, k in enumerate(result.k):
        where = f"k = {k_text(state, k)}"
        for level in _levels_at(result, point):
            value, at = result.eigenvalues[point, level[0]], (point, level[0])
            height = f"{EIGENVALUE} = {value:.5g} ± {result.error * error_scale(result.state, value):.0e}"
            label = level_label(result.irreps[point][level[0]], result.degeneracies[at], result.translations[at])
            start = len(scenes)
            for n in level if point in stored else ():
                if result.sketches and (waves := result.sketches.at(point, n)):
                    partner = f"; partner {n - level[0] + 1} of {len(level)}" if len(level) > 1 else ""
                    scenes.append(mode_scene(state, k, _standing(waves, k), f"{height} at {where}: {label}{partner}"))
            own = range(start, len(scenes))
            points.append(Marker(x[point], value, [where, height, label, *([] if own else [NO_MODE])], own))
            if own and at == softest:
                first = start
    return Content([structure(state)], scenes, first, chart=_band_chart(result, points), note=_note(result, stored))


def levels(result: Modes) -> Content:
    """The eigenvalues in a column for each irrep, beside the structure swinging along the one that was clicked."""
    columns = list(dict.fromkeys(mode.irrep or "" for mode in result.modes[:MOST_LEVELS]))
    scenes, points, traces = [still_scene(result.state.title)], [], []
    size, firsts = 0, []
    for mode in result.modes[:MOST_LEVELS]:
        x, (colour, width, _) = columns.index(mode.irrep or ""), style(mode.degeneracy)
        traces.append(lines([np.array([[x - 0.3, mode.value], [x + 0.3, mode.value]])], colour, 1.4 * width))
        added = scenes_of(mode) if size < MODE_BYTES else []
        size += sum(len(scene["mode"]["indices"]) + len(scene["mode"]["amplitudes"]) for scene in added)
        own = range(len(scenes), len(scenes) + len(added))
        scenes += added
        hover = [f"{EIGENVALUE} = {mode.value:.6g} ± {mode.error:.0e}", mode.label, *([] if own else [NO_MODE])]
        points.append(Marker(x, mode.value, hover, own))
        if own and not mode.translation:
            firsts.append(own[0])
    across = axis("", tickvals=list(range(len(columns))), ticktext=list(map(plain, columns)))
    note = "The filled points have their modes stored. Click one to see its mode, and again for the next of its shapes."
    drawn = chart([*traces, markers(points, 8)], across, axis(EIGENVALUE, zeroline=True, zerolinecolor=INK))
    return Content([structure(result.state)], scenes, min(firsts, default=0), chart=drawn, note=note)
