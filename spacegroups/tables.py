"""Groups by name.

Where the International Tables give two origins, the default is origin 2, which is an inversion centre. Rhombohedral
groups default to hexagonal axes, and monoclinic ones to the unique axis b.
"""

import difflib
import functools

from .database import PLANE_GROUPS, call_spglib, default_setting, settings, spelled
from .group import GroupError, SpaceGroup

SHORT_PLANE = {"pmm": "p2mm", "pmg": "p2mg", "pgg": "p2gg", "cmm": "c2mm", "p4m": "p4mm", "p4g": "p4gm", "p6m": "p6mm"}
LINE_GROUPS = {"p1": "p1", "1": "p1", "p-1": "p-1", "-1": "p-1", "2": "p-1", "pm": "p-1"}
LONGEST_NAME = 40  # letters of an unknown name that are quoted


@functools.cache
def _from_hall(hall: int, dim: int, symbol: str) -> SpaceGroup:
    data = call_spglib("get_symmetry_from_database", hall)
    return SpaceGroup(data["rotations"][:, :dim, :dim], data["translations"][:, :dim], symbol)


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
        signs = [1] if LINE_GROUPS[key] == "p1" else [1, -1]
        return SpaceGroup([[[sign]] for sign in signs], [[0]] * len(signs), LINE_GROUPS[key])
    plane = {str(n): symbol for n, symbol in enumerate(PLANE_GROUPS, 1)}.get(plane, plane)
    if dim == 2 and plane in PLANE_GROUPS:
        return _from_hall(PLANE_GROUPS[plane], 2, plane)
    types, halls = settings()
    if dim != 3 or key not in halls:
        known = {1: ["p1", "p-1"], 2: list(PLANE_GROUPS)}.get(dim) or [x.international_short for x in types.values()]
        close = difflib.get_close_matches(text[:LONGEST_NAME], known + list(PLANE_GROUPS) if dim == 3 else known, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"Give a number, or a symbol such as {known[-1]!r}."
        raise GroupError(f"Unknown space group {str(name)[:LONGEST_NAME]!r}. {hint}")
    options = halls[key]
    family = halls[str(types[options[0]].number)]
    chosen = [hall for hall in options if types[hall].choice.lower() == choice] if choice else options
    chosen = chosen or [hall for hall in options if choice in "12" and types[hall].choice.startswith(choice)]
    chosen = chosen or [hall for hall in family if types[hall].choice.lower() == choice]
    if not chosen:
        listed = ", ".join(types[hall].choice for hall in family if types[hall].choice) or "only one"
        raise GroupError(f"{text.partition(':')[0]} has no setting {choice!r}. Its settings: {listed}.")
    entry = types[hall := default_setting(chosen)]
    short = spelled(entry.international_short).lower()
    stated = entry.choice in ("1", "2", "H", "R") or hall != default_setting(halls[short])
    return _from_hall(hall, 3, f"{entry.international_short}:{entry.choice}" if stated else entry.international_short)
