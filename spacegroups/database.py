"""What spglib knows: the settings of the space groups, and the names of given operations. Only this module calls it."""

import contextlib
import functools
import re
import threading
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

# In the order of their numbers: the Hall number of a 3D group that acts so on the xy plane.
PLANE_GROUPS = {
    "p1": 1, "p2": 4, "pm": 20, "pg": 27, "cm": 37, "p2mm": 125, "p2mg": 137, "p2gg": 161, "c2mm": 173,
    "p4": 349, "p4mm": 376, "p4gm": 377, "p3": 430, "p3m1": 446, "p31m": 447, "p6": 462, "p6mm": 477,
}  # fmt: skip
BEFORE_2002 = {39: "Abm2", 41: "Aba2", 64: "Cmca", 67: "Cmma", 68: "Ccca"}  # their double glide is now written e
MONOCLINIC = range(3, 16)
HALL_NUMBERS = range(1, 531)

_libraries = threading.RLock()  # spglib keeps its last error in a global
_THEIR_WARNINGS = ("ignore", None, Warning, re.compile(r"(spglib|seekpath)\b|spacegroups\.(database|zone)$"), 0)
FIRST_WITH_BAR_3 = 200  # the first cubic group with an inversion centre
GENERAL_METRIC = np.diag([1, 1.3, 1.7])  # averaged over some rotations, it has their symmetry and no more
SIZE, SYMMETRY_PRECISION = 5, 1e-3  # of a cell for spglib, whose tolerances suit crystals in ångströms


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


def call_spglib(function: str, *arguments: Any) -> Any:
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
    types, halls = {hall: call_spglib("get_spacegroup_type", hall) for hall in HALL_NUMBERS}, defaultdict(list)
    for hall, entry in types.items():
        names = [
            str(entry.number),
            entry.international_short,
            entry.international_full,
            *entry.international.split("="),
        ]
        if entry.number >= FIRST_WITH_BAR_3:  # older books write Ia3d for Ia-3d
            names.append(entry.international_short.replace("-3", "3"))
        if entry.number in MONOCLINIC:  # P 1 21/n 1 is P21/n for short
            names.append("".join(part for part in entry.international_full.split() if part != "1"))
        if entry.number in BEFORE_2002:
            names.append(_in_setting(BEFORE_2002[entry.number], entry.choice))
        names.append(f"Hall {hall}")
        for name in dict.fromkeys(spelled(name).lower() for name in names):
            halls[name].append(hall)
    return types, dict(halls)


def default_setting(halls: list[int]) -> int:
    """Of the Hall numbers of one group, that of origin 2 if there is one, and else the first."""
    return next((hall for hall in halls if settings()[0][hall].choice.startswith("2")), halls[0])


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
    lattice = np.linalg.cholesky((full.transpose(0, 2, 1) @ GENERAL_METRIC @ full).mean(0))
    entry = call_spglib(
        "get_spacegroup_type_from_symmetry",
        full,
        np.pad(translations, ((0, 0), (0, 3 - dim))),
        SIZE * lattice,
        SYMMETRY_PRECISION,
    )
    if entry is None:
        return f"{len(rotations)} operations"
    if dim == 3:
        return entry.international_short
    return next(name for name, hall in PLANE_GROUPS.items() if settings()[0][hall].number == entry.number)


def point_group(rotations: np.ndarray) -> tuple[str, str]:
    """The Hermann-Mauguin and Schoenflies symbols of a point group."""
    symbol = call_spglib("get_pointgroup", embedded(rotations))[0].strip()
    types = settings()[0].values()
    return symbol, next((x.pointgroup_schoenflies for x in types if x.pointgroup_international == symbol), symbol)
