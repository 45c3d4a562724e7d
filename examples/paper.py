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


def tolerance(side: str, chiN: float) -> float:
    return 1e-3 if chiN <= 13 else 3e-3 if chiN <= (16 if side == "low" else 15) else 1e-2


def limit(folder: Path, side: str, chiN: float, k: str | None) -> Any:
    """The limit on the low or the high side, at one k or over the zone."""
    start = STARTS[chiN][side == "high"]
    stop = start + 0.12 if side == "high" else start - 0.03

    def find() -> Any:
        return symrpa.spinodal(solved("gyroid", start, chiN, tol=tolerance(side, chiN)), "f", start, stop, k=k)

    return stored(folder / f"{side}-{chiN}-{k or 'zone'}.h5", find)


def epitaxial(near: Any) -> float:
    """Where the T2g mode, which leads to cylinders, vanishes: by the secant rule from a nearby limit."""
    chiN, f, values = near.state.melt.chi[0, 1], [near.value, near.value - 0.002], []
    while len(values) < len(f):
        state = symrpa.solve(symrpa.diblock(f[len(values)], chiN), near.state)
        values.append(symrpa.modes(state, "G", 1, irrep="T2g").eigenvalues[0])
        if len(values) == len(f) and abs(f[-1] - f[-2]) > 5e-4:
            f.append(f[-1] - values[-1] * (f[-1] - f[-2]) / (values[-1] - values[-2]))
    return f[-1] - values[-1] * (f[-1] - f[-2]) / (values[-1] - values[-2])


def fold(folder: Path, chiN: float) -> Any:
    start = STARTS[chiN][1]

    def find() -> Any:
        return symrpa.spinodal(solved("gyroid", start, chiN, tol=0.01), "f", start, 0.7, fold_only=True)

    return stored(folder / f"fold-{chiN}.h5", find)


def boundary(folder: Path, one: str, other: str, chiN: float, start: float, stop: float) -> float:
    def find() -> Any:
        return symrpa.crossing(*(solved(phase, start, chiN, tol=0.03) for phase in (one, other)), "f", start, stop)

    return stored(folder / f"{one}-{other}-{chiN}.h5", find).value or np.nan


def limits(folder: Path) -> None:
    """The gyroid's limits on both sides, over the equilibrium boundaries."""
    curves: dict[str, list[tuple[float, float]]] = {}
    print("| χN | Side | First at Γ | T2g at Γ | First in the zone | Its k |\n|---|---|---|---|---|---|")
    for chiN, (low, _) in STARTS.items():
        for side in ("low", "high") if chiN <= 16 else ("low",):
            at_gamma, first = (limit(folder, side, chiN, k) for k in ("G", None))
            toward_cylinders = f"{epitaxial(at_gamma):.5f}" if side == "low" else ""
            what, k = (
                (at_gamma.mode.irrep if at_gamma.mode else "fold"),
                first.mode.k.round(3).tolist() if first.mode else "fold",
            )
            values = [f"{each.value:.5f} ± {each.error:.0e}" for each in (at_gamma, first)]
            print(f"| {chiN} | {side} | {values[0]}, {what} | {toward_cylinders} | {values[1]} | {k} |", flush=True)
            curves.setdefault(f"{side} at Γ", []).append((at_gamma.value, chiN))
            curves.setdefault(f"{side} anywhere", []).append((first.value, chiN))
        if chiN <= 16:
            curves.setdefault("end of the branch", []).append((fold(folder, chiN).value, chiN))
        middle = min(low + 0.12, 0.48)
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
        {"at Γ": ("o--", "#0072b2"), "anywhere": ("x", "#d55e00"), "branch": ("d:", "#009e73")},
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
