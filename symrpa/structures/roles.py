"""What each monomer type does in a structure: forms domains, coats them, is the matrix, or mixes with another.

Each type's density is put on a scale from 0 at its least to 1 at its greatest, and a point belongs to the type that is
highest there on its own scale. With two types that puts the interface half way up. It also gives a minority its own
region where it gathers, though it may be nowhere the majority. The roles follow from which regions touch.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ..cell import Cell
from .domains import Domains, counted, in_words, refined

FAINT = 0.2  # a type that varies by less than this share of the most that any does has no region
MIXED = 0.9  # nor has one whose density has this correlation with a stronger one's
COVERED = 0.9  # a region is coated by the type that has this share of its surface


class Roles(NamedTuple):
    """Monomer types by number. `regions[*grid]` has the type that each point belongs to, on a finer grid.

    `cores` form domains, the most distinct first. `coats` and `mixed` map a type to the one that it coats or mixes
    with. Layers have neither a matrix nor coats.
    """

    regions: np.ndarray
    shapes: dict[int, Domains]
    cores: list[int]
    matrix: int | None
    coats: dict[int, int]
    mixed: dict[int, int]


def _separate_types(phi: np.ndarray) -> tuple[list[int], dict[int, int]]:
    """The types that have regions, the strongest first; and those that mix with one of them."""
    flat, separate, mixed = phi.reshape(len(phi), -1), list[int](), {}
    ranges = np.ptp(flat, axis=1)
    for n in np.argsort(-ranges, kind="stable").tolist():
        likeness = [np.corrcoef(flat[n], flat[other])[0, 1] for other in separate] if ranges[n] else [0.0]
        if max(likeness, default=0) > MIXED:
            mixed[n] = separate[int(np.argmax(likeness))]
        elif ranges[n] > FAINT * ranges.max():
            separate.append(n)
    return separate, mixed


def _contacts(regions: np.ndarray, count: int) -> np.ndarray:
    """The share [type, other] of each type's surface at which it touches the other."""
    pairs = (count * regions + np.roll(regions, 1, axis) for axis in range(regions.ndim))
    faces = sum(np.bincount(each.ravel(), minlength=count**2) for each in pairs)
    faces = np.reshape(faces, (count, count)) * (1 - np.eye(count))
    return np.asarray((faces + faces.T) / np.maximum((faces + faces.T).sum(1, keepdims=True), 1))


def _is_coat(regions: np.ndarray, coat: int, inside: list[int], shapes: dict[int, Domains]) -> bool:
    """Whether a type, with all that is `inside` it, still has the shape and number of the innermost domains."""
    return counted(np.isin(regions, [*inside, coat])) == shapes[inside[0]]


def roles(phi: np.ndarray, cell: Cell, core: int) -> Roles:
    """The roles in the densities phi[monomer, *grid]. Of two like networks, the one of `core` is not the matrix."""
    separate, mixed = _separate_types(phi)
    fine = refined(phi[separate], cell)
    regions = np.array(separate)[np.argmax([(x - x.min()) / np.ptp(x) for x in fine], axis=0)]
    shapes = {n: counted(regions == n) for n in separate}
    if regions.ndim == 1:
        return Roles(regions, shapes, separate, None, {}, mixed)

    contacts, whole = _contacts(regions, len(phi)), [n for n in separate if shapes[n].networks == 1]
    # Between two networks that each touch it alone, a type is the matrix. Otherwise the largest is.
    enclosed = (contacts > COVERED).sum(0)
    matrix = max(whole, key=lambda n: (enclosed[n] > 1, n != mixed.get(core, core), (regions == n).sum()), default=None)
    cores, coats = [n for n in separate if n != matrix], dict[int, int]()
    for innermost in [n for n in cores if contacts[n].max() > COVERED]:
        inside = [innermost]
        while (outer := _covering(regions, inside, len(phi))) in cores and innermost in cores:
            if not _is_coat(regions, outer, inside, shapes):
                break
            coats[outer] = inside[-1]
            cores.remove(outer)
            inside.append(outer)
    return Roles(regions, shapes, cores, matrix, coats, mixed)


def _covering(regions: np.ndarray, inside: list[int], count: int) -> int:
    """The type that covers the union of some regions; -1 if none does."""
    shares = _contacts(np.where(np.isin(regions, inside), inside[0], regions), count)[inside[0]]
    return int(shares.argmax()) if shares.max() > COVERED else -1


def layer_order(regions: np.ndarray, first: int) -> list[int]:
    """The types of the layers in one period of a line, from one of the type `first` if it has any."""
    order = [n for n, before in zip(regions.tolist(), np.roll(regions, 1), strict=True) if n != before]
    turns = [way[n:] + way[:n] for way, n in itertools.product((order, order[::-1]), range(len(order)))]
    return min(turns, key=lambda turn: (turn[0] != first, turn))


def shape_words(found: Roles, n: int) -> tuple[str, str]:
    """The main shape of one type's domains, as in "spheres", and all of them with their numbers."""
    return in_words(found.shapes[n], counted(found.regions != n))
