"""The chemistry: monomer types, molecules and how much of each there is.

Contour lengths are in units of a reference N, segment lengths in units of a reference b, interactions are χN.
"""

import functools
import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .blocks import EXACT_SUM, TYPED_SUM, AnyBlock, as_entry, mean_makeup, monomer_name, tree
from .errors import InputError, finite, positive, suggestion
from .units import Sample

log = logging.getLogger(__name__)


@dataclass(frozen=True, init=False)
class Chain:
    """A tree-shaped polymer, with its volume fraction `phi` or its chemical potential `mu`.

    Blocks are (monomer, length) along a linear chain, and (monomer, length, vertex, vertex) in a branched one.
    A block may be a table as in TOML: {"monomer": "A", "length": 0.5, "dispersity": 1.2}, a taper {"from": "A", "to":
    "B", "length": 0.2}, or a random {"mix": {"A": 0.3, "B": 0.7}, "length": 0.3}, each with its "vertices" in a
    branched chain. {"repeat": 3, "blocks": […]} repeats some blocks, and {"arms": 3, "blocks": […]} branches them off.
    """

    blocks: tuple[AnyBlock, ...]
    phi: float | None
    mu: float | None

    def __init__(self, blocks: Sequence[Any], phi: float | None = None, mu: float | None = None) -> None:
        _assign(self, blocks=tree(blocks), **_amount(phi, mu))
        if mu is not None and self.is_disperse:
            raise InputError("A disperse chain takes phi and not mu, since the amount of each length is fixed.")

    @property
    def size(self) -> float:
        """The volume of a molecule: the sum of its block lengths, or of their number averages."""
        return sum(block.length for block in self.blocks)

    @property
    def content(self) -> tuple[tuple[str, float], ...]:
        """Monomer type and length of each part."""
        return tuple((name, share * x.length) for x in self.blocks for name, share in mean_makeup(x).items())

    @property
    def is_disperse(self) -> bool:
        """Whether some block has a distribution of lengths."""
        return any(block.dispersity > 1 for block in self.blocks)

    @property
    def linear(self) -> bool:
        """Whether the blocks follow each other in the order listed."""
        return all((block.start, block.end) == (n, n + 1) for n, block in enumerate(self.blocks))

    def __repr__(self) -> str:
        return f"Chain({[as_entry(block, not self.linear) for block in self.blocks]}{_amount_text(self)})"


@dataclass(frozen=True, init=False)
class Solvent:
    """A point molecule of volume `size`, with its volume fraction `phi` or its chemical potential `mu`."""

    monomer: str
    size: float
    phi: float | None
    mu: float | None

    def __init__(self, monomer: str, size: float, phi: float | None = None, mu: float | None = None) -> None:
        name = monomer_name(monomer, "solvent")
        _assign(self, monomer=name, size=positive(size, "a solvent's size"), **_amount(phi, mu))

    @property
    def content(self) -> tuple[tuple[str, float], ...]:
        """Monomer type and length of each part."""
        return ((self.monomer, self.size),)

    def __repr__(self) -> str:
        return f"Solvent({self.monomer!r}, {self.size!r}{_amount_text(self)})"


Species = Chain | Solvent


@dataclass(frozen=True, init=False)
class Melt:
    """An incompressible mixture of chains and solvents.

    `chiN` maps pairs such as "A-B" or ("A", "B") to χN; a missing pair is 0. `segment_lengths` maps monomer types to
    b (default 1), and sets their order if it names them all. `N` is the number of monomers in a unit of contour
    length, and only divides the reported free energy. A melt that `symrpa.sample` made has its scales in `sample`.
    """

    species: tuple[Species, ...]
    monomers: tuple[str, ...]
    _chi: tuple[tuple[float, ...], ...]
    _b: tuple[float, ...]
    N: float
    sample: Sample | None

    def __init__(
        self,
        species: Species | Iterable[Species],
        chiN: Mapping[Any, float],
        segment_lengths: Mapping[str, float] | None = None,
        N: float = 1.0,
        sample: Sample | None = None,
    ) -> None:
        members = mixture(species)
        lengths = {} if segment_lengths is None else segment_lengths
        if not isinstance(chiN, Mapping) or not isinstance(lengths, Mapping):
            raise InputError("chiN and the segment lengths must be tables, such as {'A-B': 12} and {'B': 1.3}.")
        used = list(dict.fromkeys(name for member in members for name, _ in member.content))
        for name in lengths:
            if name not in used:
                raise InputError(f"Segment length of unknown monomer {name!r}. {suggestion(name, used)}")
        names = tuple(lengths if len(lengths) == len(used) else used)
        b = tuple(positive(lengths.get(name, 1.0), f"The segment length of {name}") for name in names)
        chi = _interactions(chiN, names, set(lengths))
        _assign(self, species=members, monomers=names, _chi=chi, _b=b, N=positive(N, "N"), sample=sample)

    @property
    def chi(self) -> np.ndarray:
        """The symmetric matrix χN, in the order of `monomers`."""
        return np.array(self._chi)

    @property
    def chiN(self) -> dict[str, float]:
        """χN by pair, as the constructor takes it."""
        pairs = [(i, j) for i in range(len(self._b)) for j in range(i, len(self._b)) if i != j or self._chi[i][j]]
        return {f"{self.monomers[i]}-{self.monomers[j]}": self._chi[i][j] for i, j in pairs}

    @property
    def segment_lengths(self) -> dict[str, float]:
        """b by monomer type, as the constructor takes it."""
        return dict(zip(self.monomers, self._b, strict=True))

    @property
    def b(self) -> np.ndarray:
        """Segment lengths, in the order of `monomers`."""
        return np.array(self._b)

    @property
    def composition(self) -> np.ndarray:
        """The share of each monomer type in each species, as [species, monomer]."""
        return self._composition.copy()

    @functools.cached_property
    def _composition(self) -> np.ndarray:
        shares = np.zeros((len(self.species), len(self.monomers)))
        for row, member in zip(shares, self.species, strict=True):
            size = member.size
            for name, length in member.content:
                row[self.monomers.index(name)] += length / size
        return shares

    @property
    def closed(self) -> bool:
        """Whether the amount of every species is fixed."""
        return all(member.mu is None for member in self.species)

    def replace(self, **changes: Any) -> "Melt":
        """A melt like this one, with the given arguments of the constructor changed.

        It is still the same `sample` only if no more than its species change.
        """
        changes = {"sample": self.sample if set(changes) <= {"species"} else None} | changes
        current = {"species": self.species, "chiN": self.chiN, "segment_lengths": self.segment_lengths, "N": self.N}
        return Melt(**{**current, **changes})

    def __repr__(self) -> str:
        lengths = f", segment_lengths={self.segment_lengths}" if set(self._b) != {1.0} else ""
        scales = (f", N={self.N:g}" if self.N != 1 else "") + (f", sample={self.sample}" if self.sample else "")
        return f"Melt({list(self.species)}, chiN={self.chiN}{lengths}{scales})"


def diblock(f: float, chiN: float, segment_lengths: Mapping[str, float] | None = None) -> Melt:
    """A melt of AB diblocks of unit length, of which the fraction `f` is A."""
    if not 0 < finite(f, "f") < 1:
        raise InputError(f"f is the fraction of A in the chain and must lie strictly between 0 and 1, not {f!r}.")
    return Melt(Chain([("A", f), ("B", 1 - f)]), {"A-B": finite(chiN, "chiN")}, segment_lengths)


@functools.lru_cache(maxsize=64)
def contour_unit(melt: Melt) -> float:
    """The contour length to which tolerances refer, so that no answer depends on the units of the melt.

    Energies and eigenvalues go as one over the length of a chain. So this is the power of ten that is nearest to the
    copolymers' lengths, which run from that of two blocks to that of a whole molecule. It is 1 in the usual units.
    """
    chains = list(filter(is_copolymer, melt.species)) or list(melt.species)
    two_blocks, whole_chain = 2 * np.mean([x for each in chains for _, x in each.content]), max(x.size for x in chains)
    return float(10.0 ** round(np.log10(min(max(1, two_blocks), whole_chain))))


def is_copolymer(member: Species) -> bool:
    """Whether a molecule has more than one monomer type."""
    return len({name for name, _ in member.content}) > 1


def is_disperse(melt: Melt) -> bool:
    """Whether some chain has a distribution of lengths."""
    return any(isinstance(member, Chain) and member.is_disperse for member in melt.species)


def can_demix(melt: Melt) -> bool:
    """Whether the molecules differ, so that long waves can sort them: by species, or by their lengths."""
    return len(melt.species) > 1 or is_disperse(melt)


def rescaled(member: Species, factor: float) -> Species:
    """The molecule with its lengths counted in another unit."""
    if isinstance(member, Solvent):
        return Solvent(member.monomer, member.size * factor, member.phi, member.mu)
    return Chain([block._replace(length=block.length * factor) for block in member.blocks], member.phi, member.mu)


def with_amount(member: Species, phi: float | None = None, mu: float | None = None) -> Species:
    """The same molecule in another amount."""
    if isinstance(member, Chain):
        return Chain(member.blocks, phi, mu)
    return Solvent(member.monomer, member.size, phi, mu)


def monomer_pair(key: Any, names: Sequence[str]) -> tuple[int, int]:
    """The indices of the two monomer types in "A-B" or ("A", "B")."""
    parts = [part.strip() for part in key.split("-")] if isinstance(key, str) else key
    if not isinstance(parts, list | tuple) or len(parts) != 2:
        raise InputError(f"chiN entry {key!r} must name two monomer types, as in 'A-B'.")
    for part in parts:
        if part not in names:
            raise InputError(f"chiN entry {key!r} names unknown monomer {part!r}. {suggestion(part, names)}")
    return names.index(parts[0]), names.index(parts[1])


def _assign(target: object, **values: Any) -> None:
    for name, value in values.items():
        object.__setattr__(target, name, value)


def _amount(phi: Any, mu: Any) -> dict[str, float | None]:
    if phi is not None and mu is not None:
        raise InputError("A species takes phi or mu, not both: remove one.")
    if phi is not None and not 0 <= finite(phi, "phi") <= 1:
        raise InputError(f"phi is a volume fraction and must lie between 0 and 1, not {phi!r}.")
    return {"phi": None if phi is None else float(phi), "mu": None if mu is None else finite(mu, "mu")}


def _amount_text(member: Species) -> str:
    if member.mu is not None:
        return f", mu={member.mu!r}"
    return "" if member.phi in (None, 1) else f", phi={member.phi!r}"


def mixture(species: Any) -> tuple[Species, ...]:
    """The species, if their amounts make a melt."""
    members = tuple(species) if isinstance(species, Iterable) else (species,)
    if not members or not all(isinstance(member, Species) for member in members):
        raise InputError("A melt needs at least one species, each a Chain or a Solvent.")
    if len(members) == 1 and members[0].phi is None and members[0].mu is None:
        return (with_amount(members[0], phi=1.0),)
    for n, member in enumerate(members):
        if member.phi is None and member.mu is None:
            raise InputError(f"species {n + 1} needs its amount: give phi or mu.")
    given = [member.phi for member in members if member.phi is not None]
    listed = f"{' + '.join(f'{phi:g}' for phi in given)} = {sum(given):.8g}"
    if len(given) < len(members):
        if sum(given) >= 1:
            raise InputError(f"The species' phi ({listed}) leave no room for those with mu: their sum must be below 1.")
        return members
    if abs(sum(given) - 1) > TYPED_SUM:
        raise InputError(f"The species' phi must sum to 1, but {listed}.")
    if abs(sum(given) - 1) < EXACT_SUM:
        return members
    return tuple(with_amount(member, phi=phi / sum(given)) for member, phi in zip(members, given, strict=True))


def _interactions(chiN: Mapping[Any, float], names: Sequence[str], declared: set[str]) -> tuple[tuple[float, ...], ...]:
    chi = np.full((len(names), len(names)), np.nan)
    for key, value in chiN.items():
        i, j = monomer_pair(key, names)
        if finite(value, f"chiN entry {key!r}") != chi[i, j] and not np.isnan(chi[i, j]):
            raise InputError(f"chiN entry {key!r} is given twice, as {chi[i, j]:g} and {value:g}: remove one.")
        chi[i, j] = chi[j, i] = value
    if len(names) < 2:
        raise InputError(f"A melt of {names[0]} alone has no composition to order: it needs two monomer types.")
    for i, name in enumerate(names):
        if name not in declared and np.isnan(chi[i]).all():
            pair = f"{names[0]}-{names[i or 1]}"
            raise InputError(
                f"Unknown monomer {name!r}: no chiN names it. Mend the name, or add an entry ({pair} = 0)."
            )
    for i, j in zip(*np.nonzero(np.triu(np.isnan(chi), 1)), strict=True):
        log.warning("chiN of %s-%s is not given and is taken as 0.", names[i], names[j])
    return tuple(tuple(row) for row in np.nan_to_num(chi).tolist())
