"""Recomputes every table and figure of Ranjan, Qin and Morse, "Linear Response and Stability of Ordered Phases of
Block Copolymer Melts" (arXiv:0710.5551), and follows the gyroid's limits on to χN = 20.

    python examples/paper.py [FOLDER] [PART ...]

Each limit is stored in FOLDER as it is found, so an interrupted run goes on from there.
"""

import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import symrpa

# By χN: an f near the low and the high limit at which the gyroid is stable.
STARTS = {
    11: (0.445, 0.47),
    12: (0.39, 0.49),
    13: (0.355, 0.51),
    14: (0.335, 0.52),
    15: (0.315, 0.53),
    16: (0.3, 0.54),
    18: (0.275, np.nan),
    20: (0.26, np.nan),
}


def solved(phase: str, f: float, chiN: float, **options: Any) -> symrpa.State:
    return symrpa.solve(symrpa.diblock(f, chiN), phase, core="A", **options)


def stored(path: Path, compute: Callable[[], Any]) -> Any:
    if not path.exists():
        compute().save(path)
    return symrpa.load(path)


def diagrams(folder: Path) -> None:
    """The band diagrams of cylinders, spheres and the gyroid."""
    for name, state, path, count in (
        ("cylinders", solved("hexagonal", 0.428, 10.9), "G-M-K-Kz", 12),
        ("bcc-stable", solved("bcc", 0.448, 10.7), "G-H-P-N-G-P", 16),
        ("bcc-unstable", solved("bcc", 0.448, 10.8), "G-H-P-N-G-P", 16),
        ("gyroid", solved("gyroid", 0.43, 12), "G-H-P-N-G-P", 16),
        ("gyroid-limit", solved("gyroid", 0.3745, 12), "G-H-P-N-G-P", 16),
    ):
        found = symrpa.bands(state, path, 120, count)
        figure = found.plot()
        if state.phase == "bcc":  # the range that the paper shows
            figure.axes[0].set_ylim(-0.01, 0.15)
        figure.savefig(folder / f"{name}.png", dpi=100)
        print(found)


def toward_lamellae(folder: Path) -> None:
    """The lowest bands of cylinders near Γ as f rises, and the two limits of cylinders."""
    figure = Figure((8, 2.8), layout="constrained")
    for axes, f in zip(figure.subplots(1, 3, sharey=True), (0.47, 0.475, 0.48), strict=True):
        found = symrpa.bands(solved("hexagonal", f, 10.9), ["G", (0.08, 0)], 33, 4)
        axes.plot(2 * found.k[:, 0], found.eigenvalues, color="#0072b2")
        axes.axhline(0, color="k", linewidth=0.6)
        axes.set(
            title=f"f = {f}, χN = 10.9",
            xlabel="k, as a share of Γ to M",
            ylabel=r"$\lambda^{-1}$",
            xlim=(0, 0.16),
            ylim=(-0.02, 0.08),
        )
        axes.label_outer()
    figure.savefig(folder / "toward-lamellae.png", dpi=100)
    for stop in (0.427, 0.49):
        print(symrpa.spinodal(solved("hexagonal", 0.45, 10.9), "f", 0.45, stop))
    print(symrpa.spinodal(solved("bcc", 0.448, 10.7), "chiN", 10.7, 10.8))


def tables(_: Path) -> None:
    """The cost of the dense calculation at a general k (Table I), and the convergence with the grid (Table II)."""
    print("| Grid | Translations | Toward cylinders | Dense spectrum |\n|---|---|---|---|")
    for size in (8, 12, 16, 20, 24, 28):
        state = solved("gyroid", 0.43, 12, grid=size, steps=40, tol=1e-6)
        moving, soft = (symrpa.modes(state, "G", 1, irrep=irrep).eigenvalues[0] for irrep in ("T1u", "T2g"))
        cost = f"{symrpa.modes(state, (0.31, 0.17, 0.08), None, method='dense').seconds:.1f} s" if size <= 20 else ""
        print(f"| {size}³ | {moving:.3e} | {soft:.5f} | {cost} |")


def contour_step(folder: Path) -> None:
    """A lamellar eigenvalue against the fourth power of the contour step."""
    steps = np.array([60, 66, 74, 86, 110, 200])
    values = [
        symrpa.modes(solved("lamellar", 0.5, 15, grid=32, steps=n, tol=1e-7), "X", 1).eigenvalues[0] for n in steps
    ]
    figure = Figure((5, 3.4), layout="constrained")
    axes, x = figure.subplots(), 1e8 / steps**4.0
    axes.plot(x, values, "o", [0, x[0]], np.polyval(np.polyfit(x, values, 1), [0, x[0]]), "-", color="#0072b2")
    axes.set(
        xlabel=r"$\Delta s^4 \times 10^8$", ylabel=r"lowest $\lambda^{-1}$ at X", title="lamellae, f = 0.5, χN = 15"
    )
    axes.ticklabel_format(useOffset=False)
    figure.savefig(folder / "contour-step.png", dpi=100)


def solved_near(chiN: float, side: str) -> tuple[symrpa.State, str, float, float]:
    """A stable gyroid next to one limit, and the range of f in which to look for it."""
    start = STARTS[chiN][side == "high"]
    tol = 1e-3 if chiN <= 13 else 3e-3 if chiN <= 16 else 1e-2
    return solved("gyroid", start, chiN, tol=tol), "f", start, start + 0.12 if side == "high" else start - 0.03


def limit(folder: Path, side: str, chiN: float, k: str | None) -> Any:
    """The limit on the low or the high side, at one k or over the zone."""
    return stored(folder / f"{side}-{chiN}-{k or 'zone'}.h5", lambda: symrpa.spinodal(*solved_near(chiN, side), k=k))


def epitaxial(near: Any) -> tuple[float, float]:
    """Where the T2g mode, which leads to cylinders, vanishes, and the error: by secants from a nearby limit."""
    chiN, f, values = near.state.melt.chi[0, 1], [near.value, near.value - 0.002], []
    while True:
        state = symrpa.solve(symrpa.diblock(f[len(values)], chiN), near.state)
        (mode,) = symrpa.modes(state, "G", 1, irrep="T2g").modes
        values.append(mode.value)
        if len(values) == len(f):
            slope = (values[-1] - values[-2]) / (f[-1] - f[-2])
            f.append(f[-1] - mode.value / slope)
            if abs(f[-1] - f[-2]) < 2e-4:
                return f[-1], mode.error / abs(slope) + 0.1 * abs(f[-1] - f[-2])


def incommensurate(folder: Path, chiN: float, near: Any) -> Any:
    """The first limit on the line from P to H. The softest k there is found again until it stays put."""

    def find() -> Any:
        found, tried = near, []
        while True:
            line = symrpa.bands(symrpa.solve(found.state.melt, found.state, grid=found.state.grid), "P-H", 41, 1)
            if (n := line.eigenvalues.argmin()) in tried:
                return found
            found, tried = symrpa.spinodal(*solved_near(chiN, "low"), k=line.k[n]), [*tried, n]

    return stored(folder / f"low-{chiN}-PH.h5", find)


def fold(folder: Path, chiN: float) -> Any:
    """The end of the branch on the high side."""
    start = STARTS[chiN][1]

    def find() -> Any:
        return symrpa.spinodal(solved("gyroid", start, chiN, tol=0.01), "f", start, 0.7, fold_only=True)

    return stored(folder / f"fold-{chiN}.h5", find)


def boundary(folder: Path, one: str, other: str, chiN: float, start: float, stop: float) -> float:
    """Where two free energies cross."""

    def find() -> Any:
        return symrpa.crossing(*(solved(phase, start, chiN, tol=0.03) for phase in (one, other)), "f", start, stop)

    return stored(folder / f"{one}-{other}-{chiN}.h5", find).value or np.nan


def entry(found: Any) -> str:
    """A limit as a cell of a table."""
    if found.kind == "fold":
        what = "fades" if "fades" in found.meaning else "fold"
    elif not found.mode.k.any():
        what = found.mode.irrep
    else:
        what = "long shear waves" if "shear" in found.meaning else str(tuple(found.mode.k.round(3).tolist()))
    return f"{found.value:.5f} ± {found.error:.0e}, {what}"


def limits(folder: Path) -> None:
    """The gyroid's limits on both sides, over the equilibrium boundaries."""
    low, high = {}, {}
    print("| χN | Epitaxial (T2g) | Between P and H | First at Γ | First anywhere |\n|---|---|---|---|---|")
    for chiN in STARTS:
        low[chiN] = at_gamma, first = [limit(folder, "low", chiN, k) for k in ("G", None)]
        cells = map(entry, (incommensurate(folder, chiN, at_gamma), at_gamma, first))
        print("| {} | {:.5f} ± {:.0e} | {} | {} | {} |".format(chiN, *epitaxial(at_gamma), *cells), flush=True)
    print("\n| χN | First at Γ | First anywhere | End of the branch |\n|---|---|---|---|")
    for chiN in range(11, 17):
        high[chiN] = [limit(folder, "high", chiN, "G"), limit(folder, "high", chiN, None), fold(folder, chiN)]
        print("| {} | {} | {} | {} |".format(chiN, *map(entry, high[chiN])), flush=True)

    figure = Figure((6.4, 4.6), layout="constrained")
    axes = figure.subplots()
    for one, other in (("gyroid", "lamellar"), ("gyroid", "hexagonal"), ("hexagonal", "bcc")):
        ranges = [(f, f - 0.03) if other == "bcc" else (min(f + 0.12, 0.48), f) for f, _ in STARTS.values()]
        line = [boundary(folder, one, other, chiN, *span) for chiN, span in zip(STARTS, ranges, strict=True)]
        axes.plot(line, list(STARTS), color="#555555", label="equal free energies" if other == "bcc" else None)
    styles = (("first at Γ", "o--", "#0072b2"), ("first anywhere", "x", "#d55e00"), ("fold", "d:", "#009e73"))
    for n, (label, style, colour) in enumerate(styles):
        for side in (low, high)[n // 2 :]:
            points = [(found[n].value, chiN) for chiN, found in side.items() if "fades" not in found[n].meaning]
            axes.plot(*np.transpose(points), style, color=colour, mfc="none", label=label if side is high else None)
    for text, f in (("S", 0.225), ("C", 0.295), ("G", 0.361), ("L", 0.44)):
        axes.text(f, 19, text, ha="center", color="#555555")
    axes.set(xlabel="f", ylabel="χN", title="Limits of the gyroid whose networks are of A", xlim=(0.2, 0.63))
    axes.legend(loc="upper right", fontsize=8, frameon=False)
    figure.savefig(folder / "limits.png", dpi=100)


PARTS = {part.__name__: part for part in (diagrams, toward_lamellae, tables, contour_step, limits)}

if __name__ == "__main__":
    logging.disable(logging.WARNING)  # coarse grids are part of the story
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "paper")
    folder.mkdir(parents=True, exist_ok=True)
    for part in sys.argv[2:] or PARTS:
        PARTS[part](folder)
