"""The syntax of PSCF++'s parameter file: named blocks of labelled entries, in any order.

The tables hold what any version from 0.7 on reads, and the fork PSCF+.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import LONGEST_NAME, excerpt, suggestion
from .words import Word

ITERATORS = ("AmIterator", "Iterator", "AmIteratorBasis", "AmIteratorGrid", "AmIteratorOld")
SWEEPS = ("LinearSweep", "Sweep")
INTERACTIONS = ("Interaction", "ChiInteraction")
INNER_BLOCKS = {"System": ("Mixture", *INTERACTIONS, "Domain", *ITERATORS, *SWEEPS), "Mixture": ("Polymer", "Solvent")}

# Iterators and sweeps may have any entries: they tune a solver that we do not run.
ENTRIES = {
    "System": ("polymerModel", "unitCell", "mesh", "lattice", "groupName", "hasSweep"),
    "Mixture": ("nMonomer", "monomers", "nPolymer", "nSolvent", "vMonomer", "ds", "ns", "useBatchedFFT"),
    "Polymer": ("type", "nBlock", "nVertex", "blocks", "phi", "mu", "ensemble"),
    "Solvent": ("monomerId", "size", "phi", "mu", "ensemble"),
    "Domain": ("unitCell", "mesh", "lattice", "groupName"),
    "Interaction": ("chi",),
    "ChiInteraction": ("chi",),
}
# The first value of these is a word, which is not to be taken for the next label.
NAMING = ("polymerModel", "type", "ensemble", "lattice", "groupName", "unitCell", "errorType", "baseFileName")

NOT_MODELLED = {
    r"\w*Film\w*|\w*Environment|ImposedFields\w*|READ_(MASK|H)_\w+": "walls, masks or external fields",
    r"\w*Simulator|SIMULATE|COMPRESS|ANALYZE\w*": "fluctuations",
    r"mode|xMin|xMax|nx|isShell|NrIterator|BinaryRelaxIterator": "pscf_1d's domain that is not periodic",
}


def refuse_if_not_modelled(word: Word) -> None:
    """Name the physics that a block, an entry or a command asks for, if we lack it."""
    for pattern, what in NOT_MODELLED.items():
        if re.fullmatch(pattern, word.text[:LONGEST_NAME]):
            raise word.error(
                f"{excerpt(word.text)} asks for {what}, which symrpa does not model: it treats periodic bulk phases in "
                "mean field."
            )


@dataclass
class Block:
    """`name{ ... }`. Each of the `entries` is its label, followed by its values."""

    name: Word
    entries: dict[str, list[Word]] = field(default_factory=dict)
    blocks: list["Block"] = field(default_factory=list)

    def values(self, label: str, count: int | None = None) -> list[Word]:
        """The values of an entry that must be there: `count` of them, or at least one."""
        if label not in self.entries:
            raise self.name.error(f"{self.name.text} has no {label}.")
        first, *values = self.entries[label]
        if len(values) != (count or max(len(values), 1)):
            raise first.error(f"{label} has {len(values)} values where {count or 'some'} belong.")
        return values

    def one(self, label: str) -> Word:
        """The single value of an entry."""
        return self.values(label, 1)[0]

    def children(self, *names: str) -> list["Block"]:
        """The blocks within this one that have one of these names."""
        return [block for block in self.blocks if block.name.text in names]

    def child(self, *names: str) -> "Block | None":
        """Likewise, where there is at most one."""
        blocks = self.children(*names)
        if len(blocks) > 1:
            raise blocks[1].name.error(f"{self.name.text} has a second {names[0]} block: remove one.")
        return blocks[0] if blocks else None


def _words(text: str, path: Path) -> Iterator[Word]:
    for n, line in enumerate(text.split("\n"), 1):
        yield from (Word(word, path, n) for word in re.findall(r"[{}\[\]()]|[^\s{}\[\]()]+", line))


def _inner_block(outer: Block, name: Word) -> Block:
    refuse_if_not_modelled(name)
    allowed = INNER_BLOCKS.get(outer.name.text, ())
    if name.text not in allowed:
        hint = suggestion(name.text, allowed) if allowed else "Is a closing brace missing?"
        raise name.error(f"unknown block {excerpt(name.text)!r} in {outer.name.text}. {hint}")
    outer.blocks.append(Block(name))
    return outer.blocks[-1]


def _is_value(word: Word, entry: list[Word]) -> bool:
    """Whether a word outside brackets goes on with this entry. Old versions give names to the monomers."""
    label = entry[0].text
    return not word.text[0].isalpha() or label == "monomers" or (label in NAMING and len(entry) == 1)


def parse(text: str, path: Path) -> Block:
    """The block with which the text begins. What follows its end is ignored, as PSCF++ ignores it."""
    words = list(_words(text, path))
    stack, bracketed = [Block(words[0])], False
    entry: list[Word] = []
    for word, following in zip(words[2:], [*words[3:], words[-1]], strict=False):
        block = stack[-1]
        labels = ENTRIES.get(block.name.text)
        if word.text in ("[", "(", "]", ")"):
            bracketed = word.text in "[("
        elif word.text == "}":
            stack.pop()
            entry, bracketed = [], False
            if not stack:
                return block
        elif word.text == "{":
            continue
        elif following.text == "{":
            stack.append(_inner_block(block, word))
            entry = []
        elif labels and word.text in labels and not bracketed:
            if word.text in block.entries:
                raise word.error(f"{word.text} is given twice.")
            entry = block.entries[word.text] = [word]
        elif entry and (bracketed or _is_value(word, entry)):
            entry.append(word)
        elif labels is None:
            entry = block.entries[word.text] = [word]
        else:
            refuse_if_not_modelled(word)
            raise word.error(f"unknown entry {excerpt(word.text)!r}. {suggestion(word.text, labels)}")
    raise words[-1].error(f"the file ends within the block {stack[-1].name.text}. Is it truncated?")
