"""The parameter file of PSCF++, in every version since 0.7. docs/pscf.md has the rules in a table."""

from pathlib import Path

import numpy as np

from ...blocks import MOST_BLOCKS
from ...cell import Cell
from ...errors import InputError, excerpt
from ...melt import Chain, Solvent, Species
from ..job import MOST_MONOMERS, MOST_SPECIES
from .blocks import INTERACTIONS, ITERATORS, SWEEPS, Block, parse
from .commands import find_starts
from .crystal import parameter_count, read_cell, read_group
from .system import System, monomer_name, read_mesh
from .words import Word

LINEAR, BRANCHED, NUMBERED = 2, 4, 5  # the words for each block; version 0.7 begins with its number


def _amount(block: Block) -> dict[str, float]:
    return {key: block.one(key).number(key) for key in ("phi", "mu") if key in block.entries}


def _block_rows(polymer: Block) -> list[list[Word]]:
    """The monomer and the length of each block, and in a branched chain its two vertices."""
    count = polymer.one("nBlock").whole("nBlock", 1, MOST_BLOCKS)
    kind = polymer.one("type").text.lower() if "type" in polymer.entries else ""
    width = {"linear": LINEAR, "branched": BRANCHED}.get(kind) or max(len(polymer.values("blocks")) // count, LINEAR)
    if width not in (LINEAR, BRANCHED, NUMBERED):
        raise InputError("each block is a monomer and a length, and in a branched chain two vertices as well.")
    words = polymer.values("blocks", count * width)
    rows = [words[n : n + width] for n in range(0, len(words), width)]
    if width == NUMBERED:
        return [[monomer, length, start, end] for _, monomer, start, end, length in rows]
    return rows


def _species(block: Block, monomers: int) -> Species:
    def monomer(word: Word) -> str:
        return monomer_name(word.whole("A monomer type", 0, monomers - 1))

    with block.name.blamed():
        if block.name.text == "Solvent":
            return Solvent(monomer(block.one("monomerId")), block.one("size").number("size"), **_amount(block))
        blocks = [
            (monomer(m), x.number("A block length"), *(v.whole("A vertex", 0) for v in ends))
            for m, x, *ends in _block_rows(block)
        ]
        return Chain(blocks, **_amount(block))


def _chemistry(mixture: Block, interaction: Block) -> tuple[list[float], np.ndarray, list[Species]]:
    count, molecules = mixture.one("nMonomer").whole("nMonomer", 1, MOST_MONOMERS), mixture.blocks
    if len(molecules) > MOST_SPECIES:
        raise molecules[MOST_SPECIES].name.error(f"a job may have at most {MOST_SPECIES} species.")
    width = min(max(len(mixture.values("monomers")) // count, 1), 3)  # older versions put a number and a name first
    b = [word.number("A segment length") for word in mixture.values("monomers", count * width)[width - 1 :: width]]
    for label, name in (("nPolymer", "Polymer"), ("nSolvent", "Solvent")):
        if label in mixture.entries and mixture.one(label).whole(label, 0) != len(mixture.children(name)):
            raise mixture.one(label).error(f"{label} does not match the {len(mixture.children(name))} {name} blocks.")
    chi, words = np.zeros((count, count)), interaction.entries.get("chi", [])[1:]
    if len(words) % 3 or "chi" not in interaction.entries:
        raise interaction.name.error("chi must be rows of two monomer types and a value.")
    for first, second, value in zip(words[::3], words[1::3], words[2::3], strict=True):
        i, j = (word.whole("A monomer type", 0, count - 1) for word in (first, second))
        chi[i, j] = chi[j, i] = value.number("chi")
    return b, chi, [_species(block, count) for block in molecules]


def _cell(words: list[Word], dim: int) -> Cell:
    with words[0].blamed():
        return read_cell(words[0].text, dim, [word.number("A cell parameter") for word in words[1:]])


def _relaxes(iterator: Block, has_unit_cell: bool) -> bool:
    """Without `isFlexible` the cell is fixed up to version 0.9, and relaxes from 1.0 on.

    The old versions demand `unitCell`. Version 1.0 still allows it, but there `epsilon` comes before `maxItr`.
    """
    if "isFlexible" in iterator.entries:
        return bool(iterator.one("isFlexible").whole("isFlexible", 0, 1))
    return not has_unit_cell or next(iter(iterator.entries), "") == "epsilon"


def _freedom(iterator: Block | None, parameters: int, has_unit_cell: bool) -> int:
    """How many of the cell's parameters relax."""
    if iterator is None or not _relaxes(iterator, has_unit_cell):
        return 0
    if "flexibleParams" in iterator.entries:
        return sum(word.whole("flexibleParams", 0, 1) for word in iterator.values("flexibleParams", parameters))
    return parameters


def _sweep_prefix(sweep: Block | None) -> str | None:
    if sweep is None:
        return None
    return sweep.one("baseFileName").text if "baseFileName" in sweep.entries else ""


def read_cpp(text: str, path: Path, needs_field: bool = True) -> System:
    """The first state of the job, with its converged field preferred."""
    top = parse(text, path)
    if "polymerModel" in top.entries and (model := top.one("polymerModel")).text.lower() != "thread":
        raise model.error(
            f"polymerModel {excerpt(model.text)} is not modelled: symrpa has continuous chains only (thread)."
        )
    mixture, interaction = top.child("Mixture"), top.child(*INTERACTIONS)
    if not mixture or not interaction:
        raise top.name.error("System needs one Mixture block and one Interaction block.")
    b, chi, species = _chemistry(mixture, interaction)

    domain = top.child("Domain") or top  # version 0.7 has no such block
    if len(sizes := domain.values("mesh")) > 3:
        raise sizes[0].error(f"mesh has {len(sizes)} sizes, and at most 3 belong.")
    mesh, dim = read_mesh(sizes, len(b)), len(sizes)
    cell = _cell(domain.values("unitCell"), dim) if "unitCell" in domain.entries else None
    lattice = domain.values("unitCell")[0] if cell else domain.one("lattice")
    with lattice.blamed():
        freedom = _freedom(top.child(*ITERATORS), parameter_count(lattice.text, dim), cell is not None)
    group = None
    if "groupName" in domain.entries:
        with domain.one("groupName").blamed():
            group = read_group(domain.one("groupName").text, dim, path.parent)

    # A field's header overwrites `unitCell`. But version 0.7 has set up its propagators by then, and does so again
    # only when the cell relaxes.
    header_wins = domain is not top or freedom > 0
    starts = find_starts(path, dim, _sweep_prefix(top.child(*SWEEPS)), needs_field)
    return System(mixture.name, b, chi, species, mesh, group, freedom, cell, starts, header_wins)


COMMANDS = """READ_W_BASIS   in.bf
ITERATE
WRITE_W_BASIS  out.w.bf
WRITE_C_RGRID  out.c.rf
WRITE_THERMO   out.thermo
FINISH
"""


def _species_lines(member: Species, number: dict[str, int]) -> list[str]:
    amount = f"phi  {member.phi}" if member.mu is None else f"mu  {member.mu}"
    if isinstance(member, Solvent):
        return ["Solvent{", f"monomerId  {number[member.monomer]}", f"size  {member.size}", amount, "}"]
    vertex = {v: n for n, v in enumerate(sorted({v for block in member.blocks for v in (block.start, block.end)}))}
    lines = [
        "Polymer{",
        f"type  {'linear' if member.linear else 'branched'}",
        f"nBlock  {len(member.blocks)}",
        "blocks[",
    ]
    for block, (name, _) in zip(member.blocks, member.content, strict=True):
        ends = "" if member.linear else f"  {vertex[block.start]}  {vertex[block.end]}"
        lines.append(f"{number[name]}  {block.length}{ends}")
    return [*lines, "]", amount, "}"]


def _indented(lines: list[str]) -> str:
    depth, text = 0, ""
    for line in lines:
        if line in ("}", "]", ")"):
            depth -= 1
        text += "  " * depth + line + "\n"
        if line.endswith(("{", "[", "(")):
            depth += 1
    return text


def cpp_text(system: System, lattice: str, group: str, ds: float) -> str:
    """A parameter file that goes with COMMANDS."""
    number, chi = {monomer_name(i): i for i in range(len(system.b))}, system.chi
    chains = [member for member in system.species if isinstance(member, Chain)]
    solvents = [member for member in system.species if isinstance(member, Solvent)]
    if not chains:
        raise InputError("PSCF++ needs at least one polymer.")
    mixture = [f"nMonomer  {len(number)}", "monomers[", *map(str, system.b), "]"]
    mixture += [f"nPolymer  {len(chains)}", f"nSolvent  {len(solvents)}"]
    for members in (chains, solvents):
        mixture += [line for member in members for line in _species_lines(member, number)]
    pairs = [f"{i}  {j}  {chi[i, j]}" for i in range(len(number)) for j in range(i + 1) if i > j or chi[i, j]]
    blocks = {
        "Mixture": [*mixture, f"ds  {ds}"],
        "Interaction": ["chi(", *pairs, ")"],
        "Domain": [f"mesh  {'  '.join(map(str, system.mesh))}", f"lattice  {lattice}", f"groupName  {group}"],
        "AmIterator": ["epsilon  1.0e-8", "maxItr  2000", "maxHist  50", f"isFlexible  {int(system.freedom > 0)}"],
    }
    lines = [line for name, entries in blocks.items() for line in (name + "{", *entries, "}")]
    return _indented(["System{", *lines, "}"])
