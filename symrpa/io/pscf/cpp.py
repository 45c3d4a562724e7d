"""The parameter and command files of PSCF++. Entries are read by label, which covers the versions since 0.7."""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...cell import Cell
from ...errors import InputError, suggestion
from ...melt import Chain, Solvent, Species
from ..files import read_text
from .crystal import parameter_count, read_cell, read_group
from .system import Start, System, exists, monomer_name, traced
from .words import Word

log = logging.getLogger(__name__)

NAMED = (
    "polymerModel",
    "type",
    "lattice",
    "groupName",
    "unitCell",
    "errorType",
    "baseFileName",
)  # take a word as value
KNOWN = {
    "System": ("polymerModel", "unitCell", "mesh", "lattice", "groupName"),
    "Mixture": ("nMonomer", "monomers", "nPolymer", "nSolvent", "vMonomer", "ds", "useBatchedFFT"),
    "Polymer": ("type", "nBlock", "nVertex", "blocks", "phi", "mu", "ensemble"),
    "Solvent": ("monomerId", "size", "phi", "mu", "ensemble"),
    "Domain": ("unitCell", "mesh", "lattice", "groupName"),
    "Interaction": ("chi",),
    "ChiInteraction": ("chi",),
}
NUMERICS = ("AmIterator", "Iterator", "AmIteratorBasis", "AmIteratorGrid", "LinearSweep", "Sweep")
NOT_MODELLED = {
    "Film|Environment|MASK|READ_H_": "walls, masks or external fields",
    "Simulator|SIMULATE|ANALYZE": "fluctuations",
}


def _refuse(word: Word) -> None:
    for pattern, what in NOT_MODELLED.items():
        if re.search(pattern, word.text):
            raise word.error(
                f"{word.text} asks for {what}, which symrpa does not model: it treats bulk phases in mean field."
            )


@dataclass
class _Block:
    name: Word
    entries: dict[str, list[Word]] = field(default_factory=dict)  # the label first
    blocks: list["_Block"] = field(default_factory=list)

    def values(self, label: str, count: int | None = None) -> list[Word]:
        if label not in self.entries:
            raise self.name.error(f"{self.name.text} has no {label}.")
        first, *values = self.entries[label]
        if len(values) != (count or max(len(values), 1)):
            raise first.error(f"{label} has {len(values)} values where {count or 'some'} belong.")
        return values

    def one(self, label: str) -> Word:
        return self.values(label, 1)[0]

    def children(self, *names: str) -> list["_Block"]:
        return [block for block in self.blocks if block.name.text in names]


def _words(text: str, path: Path) -> Iterator[Word]:
    for n, line in enumerate(text.split("\n"), 1):
        yield from (Word(word, path, n) for word in re.findall(r"[{}\[\]()]|[^\s{}\[\]()]+", line))


def _parse(text: str, path: Path) -> _Block:
    words = list(_words(text, path))
    stack, label, bracket = [_Block(words[0])], "", False
    for word, following in zip(words[2:], [*words[3:], words[-1]], strict=True):
        block = stack[-1]
        values = block.entries.get(label, [])
        if word.text in "[(])":
            bracket = word.text in "[("
        elif word.text == "}":
            stack, label, bracket = stack[:-1], "", False
            if not stack:
                return block
        elif following.text == "{":
            _refuse(word)
            if word.text not in (*KNOWN, *NUMERICS):
                raise word.error(f"unknown block {word.text[:40]!r}. {suggestion(word.text, [*KNOWN, *NUMERICS])}")
            block.blocks.append(_Block(word))
            stack, label = [*stack, block.blocks[-1]], ""
        elif word.text == "{":
            continue
        elif word.text in KNOWN.get(block.name.text, ()) and not bracket:
            if word.text in block.entries:
                raise word.error(f"{word.text} is given twice.")
            block.entries[label := word.text] = [word]
        elif values and (
            bracket
            or not word.text[0].isalpha()
            or label == "monomers"
            or (label in (*NAMED, "ensemble") and len(values) == 1)
        ):
            values.append(word)
        elif block.name.text in NUMERICS:
            block.entries[label := word.text] = [word]
        else:
            raise word.error(f"unknown entry {word.text[:40]!r}. {suggestion(word.text, KNOWN[block.name.text])}")
    raise words[-1].error(f"the file ends within the block {stack[-1].name.text}. Is it truncated?")


def _amount(block: _Block) -> dict[str, float]:
    return {key: block.one(key).number(key) for key in ("phi", "mu") if key in block.entries}


def _species(block: _Block, monomers: int) -> Species:
    def monomer(word: Word) -> str:
        return monomer_name(word.whole("A monomer type", 0, monomers - 1))

    with block.name.blamed():
        if block.name.text == "Solvent":
            return Solvent(monomer(block.one("monomerId")), block.one("size").number("size"), **_amount(block))
        count = block.one("nBlock").whole("nBlock", 1)
        kind = block.one("type").text.lower() if "type" in block.entries else ""
        width = {"linear": 2, "branched": 4}.get(kind) or max(len(block.values("blocks")) // count, 2)
        if width not in (2, 4, 5):
            raise InputError("each block is a monomer and a length, and in a branched chain two vertices as well.")
        words = block.values("blocks", count * width)
        rows = [words[n : n + width] for n in range(0, len(words), width)]
        rows = [[row[n] for n in (1, 4, 2, 3)] for row in rows] if width == 5 else rows  # version 0.7
        blocks = [
            (monomer(m), x.number("A block length"), *(v.whole("A vertex", 0) for v in ends)) for m, x, *ends in rows
        ]
        return Chain(blocks, **_amount(block))


def _chemistry(top: _Block) -> tuple[list[float], np.ndarray, list[Species]]:
    mixtures, interactions = top.children("Mixture"), top.children("Interaction", "ChiInteraction")
    if len(mixtures) != 1 or len(interactions) != 1:
        raise top.name.error("System needs one Mixture block and one Interaction block.")
    mixture, count = mixtures[0], mixtures[0].one("nMonomer").whole("nMonomer", 1, 100)
    width = min(max(len(mixture.values("monomers")) // count, 1), 3)  # older versions put a number and a name first
    b = [word.number("A segment length") for word in mixture.values("monomers", count * width)[width - 1 :: width]]
    for label, name in (("nPolymer", "Polymer"), ("nSolvent", "Solvent")):
        if label in mixture.entries and mixture.one(label).whole(label, 0) != len(mixture.children(name)):
            raise mixture.one(label).error(f"{label} does not match the {len(mixture.children(name))} {name} blocks.")
    chi, words = np.zeros((count, count)), interactions[0].entries.get("chi", [])[1:]
    if len(words) % 3 or "chi" not in interactions[0].entries:
        raise interactions[0].name.error("chi must be rows of two monomer types and a value.")
    for first, second, value in zip(words[::3], words[1::3], words[2::3], strict=True):
        i, j = (word.whole("A monomer type", 0, count - 1) for word in (first, second))
        chi[i, j] = chi[j, i] = value.number("chi")
    return b, chi, [_species(block, count) for block in mixture.children("Polymer", "Solvent")]


def _cell(words: list[Word], dim: int) -> Cell:
    with words[0].blamed():
        return read_cell(words[0].text, dim, [word.number("A cell parameter") for word in words[1:]])


def _starts(path: Path, dim: int, sweep: str | None) -> list[Start]:
    """The fields that the command file beside the parameter file reads and writes, the converged one first."""
    names = [path.name.replace("param", "command").replace("prm", "cmd"), "command", "commands", "cmd"]
    commands = next(
        (path.with_name(name) for name in names if name != path.name and exists(path.with_name(name))), None
    )
    if commands is None:
        return []
    words, folder = list(_words(read_text(commands), commands)), path.parent
    source, cell, made_from, outputs, solutions = None, None, {}, [], 0
    for n, word in enumerate(words):
        following = [each.text for each in words[n + 1 : n + 3]] + ["", ""]
        if word.text == "FINISH":
            break
        if word.text.isupper():
            _refuse(word)
        if word.text in ("ITERATE", "SWEEP"):
            solutions += 1 if word.text == "ITERATE" else 2
            if word.text == "SWEEP" and sweep is not None:
                log.info("Of the sweep in %s, the first state is taken.", path, extra={"lasting": True})
                outputs += [f"{sweep}0_w.bf", f"{sweep}0_w.rf"]
        elif solutions == 1 and word.text in ("WRITE_W_BASIS", "WRITE_W_RGRID"):
            outputs.append(following[0])
        elif not solutions and word.text in ("READ_W_BASIS", "READ_W_RGRID"):
            source, cell = following[0], None
        elif not solutions and word.text == "SET_UNIT_CELL" and following[0]:
            with word.blamed():
                cell = _cell(words[n + 1 : n + 2 + parameter_count(following[0], dim)], dim)
        elif not solutions and re.fullmatch(r"(BASIS|[RK]GRID)_TO_\w+|ESTIMATE_W_\w+", word.text):
            made_from[following[1]] = following[0]
    starts = [Start(folder / name, "the converged output") for name in outputs]
    return starts + (
        [] if source is None else [Start(traced(source, made_from, folder), "the job's input", cell, str(commands))]
    )


def read_cpp(text: str, path: Path) -> System:
    """The first state of the job, with its converged field preferred."""
    top = _parse(text, path)
    if "polymerModel" in top.entries and (model := top.one("polymerModel")).text.lower() != "thread":
        raise model.error(f"polymerModel {model.text} is not modelled: symrpa has continuous chains only (thread).")
    b, chi, species = _chemistry(top)
    domain = (top.children("Domain") or [top])[0]
    mesh = tuple(word.whole("A mesh size", 1) for word in domain.values("mesh"))
    if len(mesh) > 3:
        raise domain.values("mesh")[0].error(f"mesh has {len(mesh)} sizes, and at most 3 belong.")
    old_cell = _cell(domain.values("unitCell"), len(mesh)) if "unitCell" in domain.entries else None
    lattice, group = domain.values("unitCell")[0] if old_cell else domain.one("lattice"), None
    with lattice.blamed():
        freedom = parameter_count(lattice.text, len(mesh))
    if "groupName" in domain.entries:
        with domain.one("groupName").blamed():
            group = read_group(domain.one("groupName").text, len(mesh), path.parent)
    iterators, sweeps = top.children(*NUMERICS[:4]), top.children(*NUMERICS[4:])
    if not iterators or (
        "isFlexible" in iterators[0].entries and not iterators[0].one("isFlexible").whole("isFlexible", 0, 1)
    ):
        freedom = 0
    elif "flexibleParams" in iterators[0].entries:
        freedom = sum(word.whole("flexibleParams", 0, 1) for word in iterators[0].values("flexibleParams", freedom))
    base = None if not sweeps else sweeps[0].one("baseFileName").text if "baseFileName" in sweeps[0].entries else ""
    starts = [
        start._replace(cell=old_cell) if old_cell and not start.cell and start.role == "the job's input" else start
        for start in _starts(path, len(mesh), base)
    ]
    return System(path, b, chi, species, mesh, group, freedom, None, starts)


COMMANDS = """READ_W_BASIS   in.bf
ITERATE
WRITE_W_BASIS  out.w.bf
WRITE_C_RGRID  out.c.rf
WRITE_THERMO   out.thermo
FINISH
"""


def cpp_text(system: System, lattice: str, group: str, ds: float) -> str:
    """A parameter file that goes with COMMANDS."""
    number = {monomer_name(i): i for i in range(len(system.b))}
    chains = [member for member in system.species if isinstance(member, Chain)]
    if not chains:
        raise InputError("PSCF++ needs at least one polymer.")
    lines = [
        "System{",
        "Mixture{",
        f"nMonomer  {len(number)}",
        "monomers[",
        *map(str, system.b),
        "]",
        f"nPolymer  {len(chains)}",
    ]
    lines += [f"nSolvent  {len(system.species) - len(chains)}"]
    for member in chains + [member for member in system.species if isinstance(member, Solvent)]:
        if isinstance(member, Chain):
            vertex = {v: n for n, v in enumerate(sorted({v for block in member.blocks for v in block[2:]}))}
            lines += [
                "Polymer{",
                f"type  {'linear' if member.linear else 'branched'}",
                f"nBlock  {len(member.blocks)}",
                "blocks[",
            ]
            for block in member.blocks:
                ends = "" if member.linear else f"  {vertex[block.start]}  {vertex[block.end]}"
                lines.append(f"{number[block.monomer]}  {block.length}{ends}")
            lines.append("]")
        else:
            lines += ["Solvent{", f"monomerId  {number[member.monomer]}", f"size  {member.size}"]
        lines += [f"phi  {member.phi}" if member.mu is None else f"mu  {member.mu}", "}"]
    lines += [f"ds  {ds}", "}", "Interaction{", "chi("]
    lines += [
        f"{i}  {j}  {system.chi[i, j]}" for i in range(len(number)) for j in range(i + 1) if i > j or system.chi[i, j]
    ]
    lines += [
        ")",
        "}",
        "Domain{",
        f"mesh  {'  '.join(map(str, system.mesh))}",
        f"lattice  {lattice}",
        f"groupName  {group}",
        "}",
    ]
    lines += [
        "AmIterator{",
        "epsilon  1.0e-8",
        "maxItr  2000",
        "maxHist  50",
        f"isFlexible  {int(system.freedom > 0)}",
        "}",
        "}",
    ]
    depth, text = 0, ""
    for line in lines:
        depth -= line in "}])"
        text += "  " * depth + line + "\n"
        depth += line[-1] in "{[("
    return text
