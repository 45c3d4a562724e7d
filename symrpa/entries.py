"""Tables of keys and values as people type them, in a file or in Python, and the blame for a fault in one."""

import contextlib
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from .errors import InputError, excerpt, suggestion


class EntryError(InputError):
    """A fault in the first of these entries that a file has. `species` counts from 1, if it is within one."""

    def __init__(self, message: str, *keys: str, species: int = 0) -> None:
        super().__init__(message)
        self.keys, self.species = keys, species


@contextlib.contextmanager
def blamed(*keys: str, species: int = 0, prefix: str = "") -> Iterator[None]:
    """Errors within this block are in these entries, unless they know better. Their messages get the `prefix`."""
    try:
        yield
    except EntryError as error:
        raise EntryError(f"{prefix}{error}", *error.keys, *keys, species=species or error.species) from None
    except InputError as error:
        raise EntryError(f"{prefix}{error}", *keys, species=species) from None


def folded(key: Any) -> str:
    """One spelling for all the ways in which a key is typed."""
    text = unicodedata.normalize("NFKC", str(key)).strip().lower()  # ϕ is φ, and the sign µ is μ
    for letter, name in {"χ": "chi", "φ": "phi", "μ": "mu", "α": "alpha", "β": "beta", "_": ""}.items():
        text = text.replace(letter, name)
    return text


def keyed(table: Any, known: Sequence[str], where: str, hints: Mapping[str, str] = {}) -> dict[str, Any]:
    """The table with its keys spelled as in `known`. `hints` say what to do about keys that belong elsewhere."""
    if not isinstance(table, Mapping):
        raise InputError(f"{where} must be a table of keys and values, not {excerpt(repr(table))}.")
    spelling, result = {key.lower(): key for key in known}, {}
    for key, value in table.items():
        name = folded(key)
        if name not in spelling:
            hint = hints.get(name) or suggestion(name, known)
            raise EntryError(f"Unknown key {excerpt(key)!r} in {where}. {hint}", str(key))
        if spelling[name] in result:
            raise EntryError(f"The key {spelling[name]!r} is given twice in {where}: remove one.", str(key))
        result[spelling[name]] = value
    return result


def spelled(name: Any, monomers: Sequence[str]) -> Any:
    """The monomer type with this name in another letter case, if there is just one."""
    if not isinstance(name, str):
        return name
    if name.strip() in monomers:
        return name.strip()
    matches = [known for known in monomers if known.lower() == name.strip().lower()]
    return matches[0] if len(matches) == 1 else name
