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

# By χN, for the low and the high side: an f at which the gyroid is stable, and one beyond its limit.
RANGES = {
    11: ((0.445, 0.415), (0.455, 0.52)),
    12: ((0.39, 0.365), (0.45, 0.53)),
    13: ((0.355, 0.33), (0.45, 0.55)),
    14: ((0.33, 0.305), (0.45, 0.56)),
    15: ((0.31, 0.285), (0.45, 0.57)),
    16: ((0.295, 0.27), (0.45, 0.58)),
    18: ((0.27, 0.245), (0.45, 0.6)),
    20: ((0.255, 0.225), (0.45, 0.6)),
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
        ("cylinders", solved("hexagonal", 0.428, 10.9), "G-M-K-Kz", 8),
        ("bcc-stable", solved("bcc", 0.448, 10.7), "G-H-P-N-G-P", 8),
        ("bcc-unstable", solved("bcc", 0.448, 10.8), "G-H-P-N-G-P", 8),
        ("gyroid", solved("gyroid", 0.43, 12), "G-H-P-N-G-P", 16),
        ("gyroid-limit", solved("gyroid", 0.3745, 12), "G-H-P-N-G-P", 16),
    ):
        found = symrpa.bands(state, path, 120, count)
        found.plot().savefig(folder / f"{name}.png", dpi=100)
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


def one_side(folder: Path, side: str, chiN: float, start: float, stop: float) -> tuple[Any, Any]:
    """The limit at Γ, and that of the softest mode in the zone there, unless it is the same.

    A search of the zone is dear, so one is made, just inside the first limit and at a looser tol.
    """
    name, tol = f"{side}-{chiN}", 1e-3 if chiN <= 13 else 3e-3 if chiN <= 16 else 1e-2
    at_gamma = stored(
        folder / f"{name}-gamma.h5",
        lambda: symrpa.spinodal(solved("gyroid", start, chiN, tol=tol), "f", start, stop, k="G"),
    )
    inside = at_gamma.value + np.sign(start - stop) * 3e-4
    verdict = stored(folder / f"{name}-zone.h5", lambda: symrpa.stability(solved("gyroid", inside, chiN, tol=5 * tol)))
    if verdict.softest.value > 0 or not verdict.softest.k.any():
        return at_gamma, None
    near = (start + at_gamma.value) / 2 if side == "low" else start
    return at_gamma, stored(
        folder / f"{name}-first.h5", lambda: symrpa.spinodal(at_gamma.state, "f", near, stop, k=verdict.softest.k)
    )


def fold(folder: Path, chiN: float) -> Any:
    def find() -> Any:
        return symrpa.spinodal(solved("gyroid", 0.47, chiN, tol=0.03), "f", 0.47, 0.7, fold_only=True)

    return stored(folder / f"fold-{chiN}.h5", find)


def boundary(folder: Path, one: str, other: str, chiN: float, start: float, stop: float) -> float:
    def find() -> Any:
        return symrpa.crossing(*(solved(phase, start, chiN, tol=0.03) for phase in (one, other)), "f", start, stop)

    return stored(folder / f"{one}-{other}-{chiN}.h5", find).value or np.nan


def limits(folder: Path) -> None:
    """The gyroid's limits on both sides, over the equilibrium boundaries."""
    curves: dict[str, list[tuple[float, float]]] = {}
    print("| χN | Side | At Γ | Irrep | Earlier, at k ≠ 0 | k |\n|---|---|---|---|---|---|")
    for chiN, (low_side, high_side) in RANGES.items():
        for side, span in (("low", low_side), ("high", high_side)):
            at_gamma, first = one_side(folder, side, chiN, *span)
            early = f"{first.value:.5f} ± {first.error:.0e} | {np.round(first.mode.k, 3).tolist()}" if first else " | "
            what = at_gamma.mode.irrep if at_gamma.mode else "fold"
            print(f"| {chiN} | {side} | {at_gamma.value:.5f} ± {at_gamma.error:.0e} | {what} | {early} |", flush=True)
            curves.setdefault(f"{side} at Γ", []).append((at_gamma.value, chiN))
            curves.setdefault(f"{side} at k ≠ 0", []).append((first.value if first else np.nan, chiN))
        if chiN <= 16:
            end = fold(folder, chiN)
            curves.setdefault("end of the branch", []).append((end.value, chiN))
        low, middle = low_side[0], min(low_side[0] + 0.12, 0.48)
        for one, other, start, stop in (
            ("gyroid", "lamellar", middle, low),
            ("gyroid", "hexagonal", middle, low),
            ("hexagonal", "bcc", low, low - 0.03),
        ):
            curves.setdefault(f"{one}/{other}", []).append((boundary(folder, one, other, chiN, start, stop), chiN))
    print("The branch ends at", ", ".join(f"f = {f:.4f} (χN = {chiN})" for f, chiN in curves["end of the branch"]))

    figure = Figure((6.4, 4.6), layout="constrained")
    axes, styles = (
        figure.subplots(),
        {"at Γ": ("o--", "#0072b2"), "k ≠ 0": ("x", "#d55e00"), "branch": ("d:", "#009e73")},
    )
    for name, points in curves.items():
        style, colour = next((value for key, value in styles.items() if name.endswith(key)), ("-", "#555555"))
        label = {"gyroid/lamellar": "equilibrium boundaries", "end of the branch": name}.get(
            name, name.replace("low", "unstable")
        )
        axes.plot(
            *np.transpose(points),
            style,
            color=colour,
            mfc="none",
            label=label if "/" not in label and "high" not in label else None,
        )
    for text, f in (("S", 0.225), ("C", 0.29), ("G", 0.36), ("L", 0.44)):
        axes.text(f, 19, text, ha="center", color="#555555")
    axes.set(xlabel="f", ylabel="χN", title="Limits of the gyroid")
    axes.legend(loc="lower left", fontsize=8, frameon=False)
    figure.savefig(folder / "limits.png", dpi=100)


PARTS = {part.__name__: part for part in (diagrams, toward_lamellae, tables, contour_step, limits)}

if __name__ == "__main__":
    logging.disable(logging.WARNING)  # coarse grids are part of the story
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "paper")
    folder.mkdir(parents=True, exist_ok=True)
    for part in sys.argv[2:] or PARTS:
        PARTS[part](folder)
