"""Mulliken's names for the irreps of a point group, from their characters.

Where the name depends on a choice of axes (B1 or B2), the secondary twofold axis or mirror is the one that keeps the
first cell edge, and the axes of 222 and mmm are z, y, x for B1, B2, B3.
"""

import numpy as np

from .database import embedded
from .group import EXACT

ORDERS = {3: 1, -1: 2, 0: 3, 1: 4, 2: 6}  # of a proper rotation, by its trace
COMMON_ORDER = 12  # the least common multiple of those


def upright(axes: np.ndarray) -> np.ndarray:
    """The axes[..., 3], each with the sign that makes its first entry that is not 0 positive."""
    first = np.take_along_axis(axes, (axes != 0).argmax(-1)[..., None], -1)
    return axes * np.sign(first)


def geometry(rotations: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each 3D rotation: its determinant, and the order and the lattice axis of its proper part."""
    signs = np.rint(np.linalg.det(rotations)).astype(int)
    proper = rotations * signs[:, None, None]
    orders = np.array([ORDERS[trace] for trace in np.trace(proper, axis1=1, axis2=2)])
    sums = np.sum([np.linalg.matrix_power(proper, n) for n in range(COMMON_ORDER)], axis=0)  # projects onto the axis
    axes = np.take_along_axis(sums, abs(sums).sum(1).argmax(1)[:, None, None], 2)[..., 0]
    axes = axes // np.gcd.reduce(axes, axis=1)[:, None]
    return signs, orders, upright(axes)


def mulliken(rotations: np.ndarray, characters: np.ndarray) -> list[str]:
    """A name for each row of characters[irrep, rotation]. Both of a complex pair get the name of their sum."""
    full = np.eye(3, dtype=int) * rotations if rotations.shape[1] == 1 else embedded(rotations)
    signs, orders, axes = geometry(full)

    def find(sign: int, order: int) -> list[int]:
        return np.flatnonzero((signs == sign) & (orders == order)).tolist()

    inversion, cubic = find(-1, 1), len(find(1, 3)) > 2
    principal = find(1, 6) or find(1, 4) or find(-1, 4) or find(1, 3) or find(1, 2)
    orthorhombic = orders.max() == 2 and len(find(1, 2)) == 3
    along = (axes == axes[principal[0]]).all(1) if principal else np.ones(len(axes), bool)
    horizontal = [n for n in find(-1, 2) if along[n]] if not (inversion or cubic) else []
    secondary = [n for n in find(1, 2) if not along[n]] or [n for n in find(-1, 2) if not along[n]]
    secondary.sort(key=lambda n: (-full[n, 0, 0] if not full[n, 1:, 0].any() else 2, tuple(-abs(axes[n]))))
    names = []
    for row in characters:
        chi, paired = row.real, abs(row.imag).max() > EXACT
        size = round(chi[0]) * (1 + paired)
        if cubic:
            fourfold = find(1, 4) or find(-1, 4)
            name = "AET"[size - 1] + ("12"[int(chi[fourfold[0]] < 0)] if fourfold and size != 2 else "")
        elif size == 2:
            name = "E" + ("12"[int(chi[principal[0]] < 0)] if find(1, 6) else "")
        elif orthorhombic:
            kept = [n for n, i in enumerate(sorted(find(1, 2), key=lambda i: tuple(axes[i])), 1) if chi[i] > 0]
            name = "A" if len(kept) == 3 else f"B{kept[0]}"
        else:
            name = "AB"[int(bool(principal) and chi[principal[0]] < 0)]
            name += "12"[int(chi[secondary[0]] < 0)] if secondary else ""
        name += "gu"[int(chi[inversion[0]] < 0)] if inversion else ""
        names.append(name + (("'", "''")[int(chi[horizontal[0]] < 0)] if horizontal else ""))
    return names
