"""Subgroups that keep the lattice: by name, by generators, and as what is left of the group by a mode at k = 0."""

import functools
import re
from fractions import Fraction

import numpy as np

from .database import embedded, point_group, spelled
from .group import GroupError, SpaceGroup, is_whole, product_table
from .irreps import little_group
from .mulliken import geometry, upright
from .tables import space_group

TYPED = 1e-3  # so that a translation of 0.333 means 1/3

Members = frozenset[int]  # positions in `group.cosets`


@functools.lru_cache(maxsize=32)
def _products(group: SpaceGroup) -> np.ndarray:
    return product_table(group.rotations[group.cosets])


def _closure(group: SpaceGroup, generators: Members) -> Members:
    members = sorted({0, *generators})
    while len(larger := np.unique(_products(group)[np.ix_(members, members)])) > len(members):
        members = larger.tolist()
    return frozenset(members)


def _main_axes(group: SpaceGroup, members: Members) -> list[tuple[int, ...]]:
    """The axes of the subgroup's rotations and mirrors of highest order."""
    _, orders, axes = _geometry(group)
    top = max(orders[list(members)])
    return sorted({tuple(axes[n].tolist()) for n in members if orders[n] == top > 1})


@functools.lru_cache(maxsize=32)
def _geometry(group: SpaceGroup) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return geometry(embedded(group.rotations[group.cosets]))


@functools.lru_cache(maxsize=32)
def _all(group: SpaceGroup) -> list[Members]:
    """Every subgroup of the point group: the largest first, and those about [111] or [001] before their conjugates."""
    cyclic = {_closure(group, frozenset([n])) for n in range(len(group.cosets))}
    subgroups, fresh = set(cyclic), cyclic
    while fresh := {_closure(group, a | b) for a in fresh for b in cyclic if not b <= a} - subgroups:
        subgroups |= fresh

    def rank(members: Members) -> tuple[object, ...]:
        axes = _main_axes(group, members)
        return -len(members), (1, 1, 1) not in axes, (0, 0, 1) not in axes, sorted(members)

    return sorted(subgroups, key=rank)


def _space_group(group: SpaceGroup, members: Members) -> SpaceGroup:
    chosen = group.rotations[group.cosets[sorted(members)]]
    return group.select((group.rotations[:, None] == chosen).all((2, 3)).any(1))


def _generator(group: SpaceGroup, text: str) -> int:
    rows = text.lower().replace(" ", "").split(",")
    R, t = np.zeros((group.dim, group.dim), int), np.zeros(group.dim)
    if len(rows) != group.dim or not all(re.fullmatch(r"([+-]?([xyz]|\d+(/[1-9]\d*|\.\d+)?))+", row) for row in rows):
        raise GroupError(
            f"Cannot read the operation {text!r}: write it as in '{'-y,x,z+1/4' if group.dim == 3 else '-y,x'}'."
        )
    for i, row in enumerate(rows):
        for sign, term in re.findall(r"([+-]?)([xyz]|[\d./]+)", row):
            if term in "xyz"[: group.dim]:
                R[i, "xyz".index(term)] += -1 if sign == "-" else 1
            elif term not in "xyz":
                t[i] += float(Fraction(sign + term))
    matches = (group.rotations == R).all((1, 2))
    if not matches.any() or (t.any() and not is_whole(group.translations[matches] - t, TYPED).any()):
        raise GroupError(f"{text!r} is not an operation of {group.symbol}.")
    return int((group.rotations[group.cosets] == R).all((1, 2)).argmax())


def subgroup(group: SpaceGroup, spec: str) -> SpaceGroup:
    """A subgroup with the same lattice, cell and origin.

    `spec` is generators ("z,x,y; -x,-y,-z"; translations may be left out), or a point group ("-3", "C3i") or a space
    group ("R-3"), optionally with its main axis ("-3[1-11]"). Of several that fit, one about [111] or [001] is taken.
    """
    if re.search("[xyz]", str(spec).lower()):
        return _space_group(
            group, _closure(group, frozenset(_generator(group, x) for x in spec.split(";") if x.strip()))
        )
    name, _, direction = spelled(spec).rstrip("]").partition("[")
    indices = np.array(re.findall(r"-?\d", direction), int)
    axis = tuple(upright(indices).tolist()) if len(indices) == 3 else None
    try:
        symbol = spelled(space_group(name, group.dim).symbol).partition(":")[0] if name[:1].isalpha() else None
    except GroupError:
        symbol = None
    available: dict[str, None] = {}
    for members in _all(group):
        candidate = _space_group(group, members)
        names = point_group(candidate.rotations[candidate.cosets])
        available[names[0]] = None
        if direction and axis not in _main_axes(group, members):
            continue
        if name.lower() in (x.lower() for x in names) or (
            symbol and symbol == spelled(candidate.symbol).partition(":")[0]
        ):
            return candidate
    raise GroupError(
        f"{group.symbol} has no subgroup {spec!r} with the same lattice. Give generators such as 'z,x,y; -x,-y,-z', "
        f"or one of the point groups {', '.join(available)}."
    )


def isotropy(group: SpaceGroup, label: str) -> tuple[SpaceGroup, ...]:
    """The largest subgroups that a real mode of this irrep at k = 0 can keep, one of each conjugacy class.

    A subgroup keeps as many superpositions as the mean of the characters over it. Averaging the partners of a mode
    over one of these groups gives the superposition that keeps it.
    """
    irreps = little_group(group, np.zeros(group.dim)).irreps
    if label not in (labels := [irrep.label for irrep in irreps]):
        raise GroupError(f"{group.symbol} has no irrep {label!r} at k = 0, but {', '.join(dict.fromkeys(labels))}.")
    characters, products = sum(irrep.characters.real for irrep in irreps if irrep.label == label), _products(group)
    inverse, subgroups, covered = (products == 0).argmax(1), [], set()  # type: ignore[var-annotated]
    for members in _all(group):
        if characters[list(members)].mean() > 0.5 and not any(members <= larger for larger in covered):  # type: ignore[index]
            subgroups.append(_space_group(group, members))
            covered |= {frozenset(row) for row in products[products[:, list(members)], inverse[:, None]].tolist()}
    return tuple(subgroups)
