"""The blocks of a chain, and the ways to write them. docs/input.md gives the forms."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .entries import keyed
from .errors import InputError, excerpt, finite, positive, whole

TYPED_SUM = 2e-6  # fractions typed to six places, such as three of 0.333333, add up to 1 this well
EXACT_SUM = 1e-14  # and those that do so this well are kept to the last digit
MOST_BLOCKS = 1000  # in a chain of a file, or of `repeat` and `arms`: far beyond any published job
BROADEST = 3.0  # dispersity. Beyond 2 most blocks are all but absent, and the quadrature converges ever more slowly
MOST_DISPERSE = 4  # blocks in a chain; every combination of their lengths is a molecule of its own

#: Monomer types with their shares of the volume.
Makeup = tuple[tuple[str, float], ...]


class Block(NamedTuple):
    """One edge of a chain's tree, between the vertices `start` and `end`, of one monomer type and one length."""

    monomer: str
    length: float
    start: int
    end: int

    @property
    def first(self) -> Makeup:
        """What it is made of at its start."""
        return ((self.monomer, 1.0),)

    @property
    def last(self) -> Makeup:
        """And at its end."""
        return self.first

    @property
    def dispersity(self) -> float:
        """The weight average of its length over the number average."""
        return 1.0


class RealBlock(NamedTuple):
    """A random, tapered or disperse block. Its makeup changes linearly from `first`, at `start`, to `last`.

    Its lengths follow the distribution of Schulz and Zimm, and `length` is their number average.
    """

    first: Makeup
    last: Makeup
    length: float
    start: int
    end: int
    dispersity: float


AnyBlock = Block | RealBlock


class Words(NamedTuple):
    """The keys for a list of blocks and for the size of one, which differ between reduced units and a sample's."""

    blocks: str
    length: str


REDUCED, LABORATORY = Words("blocks", "length"), Words("masses", "mass")
MIXED_UNITS = "Reduced and laboratory keys cannot be mixed: write either chiN, blocks and length, or temperature, chi, "
MIXED_UNITS += "masses and mass."


def mean_makeup(block: AnyBlock) -> dict[str, float]:
    """The share of each monomer type in the whole block."""
    shares: dict[str, float] = {}
    for name, share in (*block.first, *block.last):
        shares[name] = shares.get(name, 0.0) + share / 2
    return shares


def with_one_length(block: AnyBlock, length: float) -> AnyBlock:
    """The block with this length, and no others."""
    if isinstance(block, RealBlock):
        return block._replace(length=length, dispersity=1.0)
    return block._replace(length=length)


def as_entry(block: AnyBlock, with_vertices: bool = True) -> tuple[Any, ...] | dict[str, Any]:
    """The block as a user would write it."""
    if isinstance(block, Block):
        return block[: 4 if with_vertices else 2]
    first, last = (ends[0][0] if len(ends) == 1 else dict(ends) for ends in (block.first, block.last))
    entry: dict[str, Any] = {"from": first, "to": last}
    if first == last:
        entry = {"monomer" if isinstance(first, str) else "mix": first}
    entry |= {"length": block.length} | ({"dispersity": block.dispersity} if block.dispersity > 1 else {})
    return entry | {"vertices": [block.start, block.end]} if with_vertices else entry


def monomer_name(name: Any, where: str) -> str:
    """The name, if it can be that of a monomer type."""
    if not isinstance(name, str) or not name.strip() or "-" in name or not name.isprintable():
        raise InputError(f"{where}: a monomer type is a name such as 'A', without '-', not {name!r}.")
    return name.strip()


def _makeup(entry: Any, where: str) -> Makeup:
    """From a monomer type, or a table of shares."""
    if not isinstance(entry, Mapping):
        return ((monomer_name(entry, where), 1.0),)
    shares = {monomer_name(name, where): finite(x, f"{where}: the share of {name}") for name, x in entry.items()}
    total = sum(shares.values())
    if min(shares.values(), default=0) < 0 or abs(total - 1) > TYPED_SUM:
        raise InputError(f"{where}: a mix has volume fractions that sum to 1, such as {{A = 0.3, B = 0.7}}.")
    return tuple((name, x if abs(total - 1) < EXACT_SUM else x / total) for name, x in shares.items() if x)


def _from_table(table: dict[str, Any], ends: tuple[int, int], where: str, words: Words) -> AnyBlock:
    kind = [key for key in ("monomer", "mix", "from", "to") if key in table]
    if kind not in (["monomer"], ["mix"], ["from", "to"]) or words.length not in table:
        raise InputError(f"{where}: a block has its {words.length}, and either monomer, or mix, or from and to.")
    first, last = _makeup(table[kind[0]], where), _makeup(table[kind[-1]], where)
    length = positive(table[words.length], f"{where}: the {words.length}")
    dispersity = finite(table.get("dispersity", 1), f"{where}: the dispersity")
    if not 1 <= dispersity <= BROADEST:
        raise InputError(f"{where}: the dispersity is Mw / Mn, and must lie between 1 and {BROADEST:g}.")
    if first == last and len(first) == 1 and dispersity == 1:
        return Block(first[0][0], length, *ends)
    return RealBlock(first, last, length, *ends, dispersity)


class _Builder:
    """Adds blocks to a tree. Those without vertices of their own follow each other."""

    def __init__(self, words: Words) -> None:
        self.words, self.blocks, self.has_vertices = words, list[AnyBlock](), set[bool]()

    def add_all(self, entries: Any, vertex: int, label: str = "block ") -> int:
        """Add entries from a vertex on, and return the one at which the chain goes on."""
        if not isinstance(entries, list | tuple) or not entries:
            example = "[['A', 0.4], ['B', 0.6]]" if self.words is REDUCED else "[['A', 10], ['B', 8]]"
            raise InputError(f"{self.words.blocks} must be a list such as {example}, not {excerpt(repr(entries))}.")
        for n, entry in enumerate(entries, 1):
            where = f"{label}{n} ({entry!r})"
            if isinstance(entry, RealBlock):
                self.blocks.append(entry)
                self.has_vertices.add(True)
            elif isinstance(entry, Mapping):
                vertex = self._add_table(entry, vertex, f"{label}{n}")
            elif isinstance(entry, list | tuple) and len(entry) in (2, 4):
                block = {"monomer": monomer_name(entry[0], where), self.words.length: entry[1]}
                vertex = self._add_block(block | ({"vertices": entry[2:]} if entry[2:] else {}), vertex, where)
            else:
                self.has_vertices = {True, False}
            if len(self.has_vertices) > 1:
                size = self.words.length
                raise InputError(
                    f"{where}: give every block as [monomer, {size}], or all as [monomer, {size}, from, to]."
                )
        return vertex

    def _add_table(self, entry: Mapping[str, Any], vertex: int, where: str) -> int:
        known = ("monomer", "mix", "from", "to", "dispersity", "vertices", "repeat", "arms", *self.words)
        table = keyed(entry, known, where, dict.fromkeys((*REDUCED, *LABORATORY), MIXED_UNITS))
        if not {"repeat", "arms", self.words.blocks} & set(table):
            return self._add_block(table, vertex, where)
        kind = "repeat" if "repeat" in table else "arms"
        if set(table) != {kind, self.words.blocks}:
            raise InputError(f"{where}: a group has {self.words.blocks} and either repeat or arms, and nothing else.")
        self.has_vertices.add(False)
        for _ in range(whole(table[kind], f"{where}: {kind}")):
            end = self.add_all(table[self.words.blocks], vertex, f"{where}.")
            vertex = end if kind == "repeat" else vertex
            if len(self.blocks) > MOST_BLOCKS:
                raise InputError(f"{where}: a chain may have at most {MOST_BLOCKS} blocks.")
        return vertex

    def _add_block(self, table: dict[str, Any], vertex: int, where: str) -> int:
        ends = table.get("vertices", (vertex, len(self.blocks) + 1))
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            raise InputError(f"{where}: vertices are two whole numbers, such as [0, 1].")
        start, end = (whole(each, f"{where}: a vertex", 0) for each in ends)
        self.blocks.append(_from_table(table, (start, end), where, self.words))
        self.has_vertices.add("vertices" in table)
        return end


def _check_tree(blocks: Sequence[AnyBlock]) -> None:
    piece: dict[int, set[int]] = {}  # the vertices connected to each vertex so far
    for n, block in enumerate(blocks, 1):
        if block.end in piece.setdefault(block.start, {block.start}):
            raise InputError(
                f"block {n} ({as_entry(block)!r}) closes a cycle. A chain must be a tree: give one end a new vertex."
            )
        joined = piece[block.start] | piece.get(block.end, {block.end})
        piece.update(dict.fromkeys(joined, joined))
    for n, block in enumerate(blocks, 1):
        if block.start not in piece[blocks[0].start]:
            raise InputError(f"block {n} ({as_entry(block)!r}) is disconnected from block 1: share a vertex with it.")


def tree(entries: Any, words: Words = REDUCED) -> tuple[AnyBlock, ...]:
    """The blocks that the entries describe, if they make a tree."""
    builder = _Builder(words)
    builder.add_all(entries, 0)
    _check_tree(builder.blocks)
    if sum(block.dispersity > 1 for block in builder.blocks) > MOST_DISPERSE:
        raise InputError(
            f"A chain may have at most {MOST_DISPERSE} disperse blocks, since every combination of their lengths is "
            "computed: give the dispersity of the longest blocks only."
        )
    return tuple(builder.blocks)
