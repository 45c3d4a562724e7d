"""Groups by name and names by group. This is the only module that calls spglib.

Where the International Tables give two origins, the default is origin 2, which is an inversion centre. Rhombohedral
groups default to hexagonal axes, and monoclinic ones to the unique axis b.
"""

import contextlib
import difflib
import functools
import re
import threading
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from .group import GroupError, SpaceGroup

# In the order of their numbers: the Hall number of a 3D group that acts so on the xy plane.
PLANE_GROUPS = {
    "p1": 1, "p2": 4, "pm": 20, "pg": 27, "cm": 37, "p2mm": 125, "p2mg": 137, "p2gg": 161, "c2mm": 173,
    "p4": 349, "p4mm": 376, "p4gm": 377, "p3": 430, "p3m1": 446, "p31m": 447, "p6": 462, "p6mm": 477,
}  # fmt: skip
SHORT_PLANE = {"pmm": "p2mm", "pmg": "p2mg", "pgg": "p2gg", "cmm": "c2mm", "p4m": "p4mm", "p4g": "p4gm", "p6m": "p6mm"}
LINE_GROUPS = {"p1": "p1", "1": "p1", "p-1": "p-1", "-1": "p-1", "2": "p-1", "pm": "p-1"}
BEFORE_2002 = {39: "Abm2", 41: "Aba2", 64: "Cmca", 67: "Cmma", 68: "Ccca"}  # their double glide is now written e
MONOCLINIC = range(3, 16)
HALL_NUMBERS = range(1, 531)

_libraries = threading.RLock()  # spglib keeps its last error in a global
_THEIR_WARNINGS = ("ignore", None, Warning, re.compile(r"(spglib|seekpath)\b|spacegroups\.(tables|zone)$"), 0)


@contextlib.contextmanager
def quiet_libraries() -> Iterator[None]:
    """Within this block spglib and seekpath give no warnings. They warn even on success, and of every centred cell.

    `warnings.catch_warnings` is not safe in threads: it puts back an old copy of all the filters. This adds one filter
    for those libraries alone, and takes that one away again.
    """
    filters: Any = warnings.filters
    with _libraries:
        filters.insert(0, _THEIR_WARNINGS)
        try:
            yield
        finally:
            with contextlib.suppress(ValueError):  # another thread has reset the filters
                filters.remove(_THEIR_WARNINGS)


def _spglib(function: str, *arguments: Any) -> Any:
    """The function's result, or None if it fails: spglib 2 returns that, and spglib 3 raises."""
    import spglib

    with quiet_libraries():
        try:
            return getattr(spglib, function)(*arguments)
        except getattr(spglib, "SpglibError", ()):
            return None


def spelled(name: object) -> str:
    """A symbol without its spaces, underscores and quotes, and with 3̄ as -3."""
    text = re.sub("(.)[\u0304\u0305]", r"-\1", unicodedata.normalize("NFKD", str(name)))
    return re.sub(r"""[\s_'"]""", "", text).replace("%", "/").replace("−", "-")


def _in_setting(symbol: str, choice: str) -> str:
    """An orthorhombic symbol for other axes. In the setting "cab", the new a, b and c are the old c, a and b."""
    axes = re.sub("[^abc]", "", choice) or "abc"
    renamed = symbol.translate(str.maketrans(axes + axes.upper(), "abcABC"))
    return renamed[0] + "".join(renamed[1 + "abc".index(axis)] for axis in axes)


@functools.cache
def settings() -> tuple[dict[int, Any], dict[str, list[int]]]:
    """spglib's record of each Hall number, and the Hall numbers of each lower-case spelling."""
    types, halls = {hall: _spglib("get_spacegroup_type", hall) for hall in HALL_NUMBERS}, defaultdict(list)
    for hall, entry in types.items():
        names = [
            str(entry.number),
            entry.international_short,
            entry.international_full,
            *entry.international.split("="),
        ]
        names += [entry.international_short.replace("-3", "3")] * (entry.number >= 200)
        if entry.number in MONOCLINIC:  # P 1 21/n 1 is P21/n for short
            names.append("".join(part for part in entry.international_full.split() if part != "1"))
        if entry.number in BEFORE_2002:
            names.append(_in_setting(BEFORE_2002[entry.number], entry.choice))
        names.append(f"Hall {hall}")
        for name in dict.fromkeys(spelled(name).lower() for name in names):
            halls[name].append(hall)
    return types, dict(halls)


@functools.cache
def _from_hall(hall: int, dim: int, symbol: str) -> SpaceGroup:
    data = _spglib("get_symmetry_from_database", hall)
    return SpaceGroup(data["rotations"][:, :dim, :dim], data["translations"][:, :dim], symbol)


def _default(halls: list[int]) -> int:
    return next((hall for hall in halls if settings()[0][hall].choice.startswith("2")), halls[0])


def space_group(name: str | int, dim: int | None = None) -> SpaceGroup:
    """A group by its number or symbol, such as 230, "Ia-3d", "I_a_-3_d", "Fd-3m:1", "R-3m:R", "p6mm" or "p-1".

    After a colon comes any of spglib's setting choices; "Hall 525" is a setting by its number there. Without `dim`,
    a number means a 3D group, a lower-case plane group's symbol means 2D, and "p-1" is the line group with
    inversion. The other line group is "p1" with dim=1.
    """
    text = spelled(name)
    key, _, choice = text.lower().partition(":")
    plane = SHORT_PLANE.get(key, key)
    dim = dim or (1 if text == "p-1" else 2 if plane in PLANE_GROUPS and text[0].islower() else 3)
    if dim == 1 and key in LINE_GROUPS:
        return (
            SpaceGroup([[[1]]], [[0]], "p1")
            if LINE_GROUPS[key] == "p1"
            else SpaceGroup([[[1]], [[-1]]], [[0], [0]], "p-1")
        )
    plane = {str(n): symbol for n, symbol in enumerate(PLANE_GROUPS, 1)}.get(plane, plane)
    if dim == 2 and plane in PLANE_GROUPS:
        return _from_hall(PLANE_GROUPS[plane], 2, plane)
    types, halls = settings()
    if dim != 3 or key not in halls:
        known = {1: ["p1", "p-1"], 2: list(PLANE_GROUPS)}.get(dim) or [x.international_short for x in types.values()]
        close = difflib.get_close_matches(text[:40], known + list(PLANE_GROUPS) * (dim == 3), n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"Give a number, or a symbol such as {known[-1]!r}."
        raise GroupError(f"Unknown space group {str(name)[:40]!r}. {hint}")
    options = halls[key]
    family = halls[str(types[options[0]].number)]
    chosen = [hall for hall in options if types[hall].choice.lower() == choice] if choice else options
    chosen = chosen or [hall for hall in options if choice in "12" and types[hall].choice.startswith(choice)]
    chosen = chosen or [hall for hall in family if types[hall].choice.lower() == choice]
    if not chosen:
        listed = ", ".join(types[hall].choice for hall in family if types[hall].choice) or "only one"
        raise GroupError(f"{text.partition(':')[0]} has no setting {choice!r}. Its settings: {listed}.")
    entry = types[hall := _default(chosen)]
    short = spelled(entry.international_short).lower()
    stated = entry.choice in ("1", "2", "H", "R") or hall != _default(halls[short])
    return _from_hall(hall, 3, entry.international_short + f":{entry.choice}" * stated)


def embedded(rotations: np.ndarray) -> np.ndarray:
    """The rotations in three dimensions, leaving the added axes alone."""
    full = np.tile(np.eye(3, dtype=np.intc), (len(rotations), 1, 1))
    full[:, : rotations.shape[1], : rotations.shape[1]] = rotations
    return full


def identify(rotations: np.ndarray, translations: np.ndarray) -> str:
    """The symbol of the type of these operations, whatever their cell and origin."""
    dim, full = rotations.shape[1], embedded(rotations)
    if dim == 1:
        return "p-1" if (rotations < 0).any() else "p1"
    lattice = np.linalg.cholesky((full.transpose(0, 2, 1) @ np.diag([1, 1.3, 1.7]) @ full).mean(0))
    found = _spglib(
        "get_spacegroup_type_from_symmetry", full, np.pad(translations, ((0, 0), (0, 3 - dim))), 5 * lattice, 1e-3
    )
    if found is None:
        return f"{len(rotations)} operations"
    if dim == 3:
        return found.international_short
    return next(name for name, hall in PLANE_GROUPS.items() if settings()[0][hall].number == found.number)


def point_group(rotations: np.ndarray) -> tuple[str, str]:
    """The Hermann-Mauguin and Schoenflies symbols of a point group."""
    symbol = _spglib("get_pointgroup", embedded(rotations))[0].strip()
    types = settings()[0].values()
    return symbol, next((x.pointgroup_schoenflies for x in types if x.pointgroup_international == symbol), symbol)
