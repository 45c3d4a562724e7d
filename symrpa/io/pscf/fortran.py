"""The parameter file of Fortran PSCF: a script of sections, in which labels are comments and only position counts."""

import contextlib
import copy
import logging
import os
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from ...blocks import MOST_BLOCKS
from ...cell import Cell
from ...errors import ABSURD, InputError, excerpt, suggestion
from ...melt import Chain, Solvent, Species
from ..files import read_job_text
from ..job import MOST_MONOMERS, MOST_SPECIES
from .crystal import read_cell, read_group
from .response import ResponseLine, read_response
from .system import Recipe, Start, System, exists, monomer_name, read_mesh, rescaled, traced
from .words import LARGEST_COUNT, Lines, Word

log = logging.getLogger(__name__)

CONVERSIONS = ("FIELD_TO_RGRID", "RGRID_TO_FIELD", "KGRID_TO_RGRID", "RHO_TO_OMEGA")
NEEDED = ("MONOMERS", "CHAINS", "COMPOSITION", "INTERACTION", "UNIT_CELL", "DISCRETIZATION", "BASIS")
PASSED_OVER = ("SWEEP", "RESPONSE", "OUTPUT_GROUP", "OUTPUT_GROUP_CPP", "OUTPUT_WAVES", "WRITE_GROUPS")
SECTIONS = (*NEEDED, "SOLVENTS", "RESCALE", "ITERATE", "FILE_PREFIXES", *CONVERSIONS, *PASSED_OVER, "FINISH")
#: The sections that must have been read before each.
AFTER = {
    "CHAINS": ("MONOMERS",),
    "SOLVENTS": ("MONOMERS",),
    "COMPOSITION": ("CHAINS",),
    "INTERACTION": ("MONOMERS",),
    "DISCRETIZATION": ("MONOMERS", "UNIT_CELL"),
    "BASIS": ("UNIT_CELL",),
    "RESCALE": ("COMPOSITION", "INTERACTION"),
}
FIRST_OF_A_SWEEP = ("0.", "0.00.")  # what the program adds to the prefix, in its various versions


class _Script:
    """Reads the sections up to the end of the first solution."""

    def __init__(self, text: str, path: Path) -> None:
        self.lines, self.path = Lines(text, path), path
        self.seen: Counter[str] = Counter()
        self.small: list[tuple[str, Word]] = []
        self.recipes: dict[str, Recipe] = {}
        self.titles: dict[str, Word] = {}
        self.response_lines: Lines | None = None
        self.later_state = False  # whether RESPONSE is about another state than the first
        self.input: str | None = None
        self.prefix: str | None = None
        self.scale, self.freedom, self.relax = 1.0, 0, False
        self.lines.next("the line 'format 1 0'")
        while self.lines.peek() not in ("FINISH", ""):
            title = self.lines.next("a section")[0]
            self.section(title)
            self.seen[title.text] += 1
        self.check_complete()

    def section(self, title: Word) -> None:
        """Read the section with this title, by the method of the same name."""
        name = title.text
        if name not in SECTIONS:
            raise title.error(f"unknown section {excerpt(name)!r}. {suggestion(name, SECTIONS)}")
        self.title = self.titles.setdefault(name, title)
        if name == "RESPONSE" and self.response_lines is None:
            self.response_lines = copy.copy(self.lines)
            self.later_state = "SWEEP" in self.seen or self.seen["ITERATE"] > 1
        if name in NEEDED and name not in self.seen and "ITERATE" in self.seen:
            raise title.error(f"{name} comes after ITERATE, which needs it: move it up.")
        if name in PASSED_OVER or "ITERATE" in self.seen:
            self.skip_to_next_section()
            return
        if not all(earlier in self.seen for earlier in AFTER.get(name, ())):
            raise title.error(f"{name} comes before a section that it needs; the order is {', '.join(NEEDED)}.")
        with title.blamed():
            getattr(self, "conversion" if name in CONVERSIONS else name.lower())()

    def skip_to_next_section(self) -> None:
        while self.lines.peek() not in (*SECTIONS, ""):
            self.lines.next("")

    def check_complete(self) -> None:
        if missing := [name for name in NEEDED if name not in self.seen]:
            raise InputError(
                f"{self.path}, line {self.lines.line}: there is no section {missing[0]}. Is the file truncated?"
            )
        counts = {len(self.b), len(self.chi)}, {self.dim, len(self.mesh), self.group.dim}
        if any(len(each) > 1 for each in counts):
            raise self.title.error("a section that is given twice has changed N_monomer or dim: remove one.")

    def count(self, what: str, least: int, most: int = MOST_SPECIES) -> int:
        return self.lines.values(what)[0].whole(what, least, most)

    def text(self, what: str) -> str:
        return self.lines.values(what)[0].text

    def monomer(self, word: Word) -> str:
        return monomer_name(word.whole("A monomer type", 1, len(self.b)) - 1)

    def monomers(self) -> None:
        self.b = self.lines.numbers("kuhn", self.count("N_monomer", 1, MOST_MONOMERS))

    def chains(self) -> None:
        counts = [
            word.whole("N_block", 1, MOST_BLOCKS) for word in self.lines.values("N_block", self.count("N_chain", 1))
        ]
        types = [self.lines.values("block_monomer", count, label=n == 0) for n, count in enumerate(counts)]
        lengths = [self.lines.numbers("block_length", count, label=n == 0) for n, count in enumerate(counts)]
        self.blocks = [list(zip(map(self.monomer, x), y, strict=True)) for x, y in zip(types, lengths, strict=True)]

    def solvents(self) -> None:
        if count := self.count("N_solvent", 0):
            types = map(self.monomer, self.lines.values("solvent_monomer", count))
            self.small = list(zip(types, self.lines.values("solvent_size", count), strict=True))

    def composition(self) -> None:
        key = "mu" if self.count("ensemble", 0, 1) else "phi"
        amounts = self.lines.numbers(f"{key}_chain", len(self.blocks))
        self.species: list[Species] = [
            Chain(blocks, **{key: x}) for blocks, x in zip(self.blocks, amounts, strict=True)
        ]
        amounts = self.lines.numbers(f"{key}_solvent", len(self.small)) if self.small else []
        for (name, size), x in zip(self.small, amounts, strict=True):
            self.species.append(Solvent(name, size.number("solvent_size"), **{key: x}))

    def triangle(self, what: str) -> np.ndarray:
        matrix, lower = np.zeros((len(self.b),) * 2), np.tril_indices(len(self.b), -1)
        matrix[lower] = self.lines.numbers(what, len(lower[0]))
        return matrix + matrix.T

    def interaction(self) -> None:
        if (kind := self.text("interaction_type")) not in ("chi", "chi_T"):
            raise InputError(f"interaction_type must be 'chi' or 'chi_T', not {excerpt(kind)!r}.")
        self.chi = self.triangle("chi")
        if kind == "chi_T":
            constant, (temperature,) = self.triangle("chi_B"), self.lines.numbers("temperature")
            if temperature < 1 / ABSURD:
                raise InputError("The temperature must be positive.")
            self.chi = self.chi / temperature + constant

    def unit_cell(self) -> None:
        self.dim = self.count("dim", 1, 3)
        system = self.text("crystal_system")
        self.freedom = self.count("N_cell_param", 1, 6)
        self.cell = read_cell(system, self.dim, self.lines.numbers("cell_param", self.freedom))

    def discretization(self) -> None:
        self.mesh = read_mesh(self.lines.values("ngrid", self.dim), len(self.b))
        self.lines.numbers("chain_step")

    def basis(self) -> None:
        self.group = read_group(self.text("group_name"), self.dim, self.path.parent)

    def file_prefixes(self) -> None:
        self.input, self.prefix = self.text("input_prefix") + "omega", self.text("output_prefix")

    def conversion(self) -> None:
        source = self.text("input_filename")
        self.recipes[self.text("output_filename")] = Recipe(source, fractions=self.title.text == "RHO_TO_OMEGA")

    def rescale(self) -> None:
        self.input, (scale,) = self.text("input_filename"), self.lines.numbers("vref_scale")
        if scale < 1 / ABSURD:
            raise InputError("vref_scale must be positive.")
        self.species, self.scale = [rescaled(member, scale) for member in self.species], self.scale * scale
        self.b, self.chi = [b / scale**0.5 for b in self.b], self.chi / scale

    def iterate(self) -> None:
        if self.input is None:
            self.input = self.text("input_filename")
        if self.prefix is None:
            self.prefix = self.text("output_prefix")
        self.count("max_itr", 0, LARGEST_COUNT)
        self.lines.numbers("error_max")
        (flag,) = self.lines.values("domain")
        if flag.text.lstrip(".")[:1].upper() not in ("T", "F"):
            raise flag.error(f"domain must be T or F, not {excerpt(flag.text)!r}.")
        self.relax = flag.text.lstrip(".")[0].upper() == "T"
        self.skip_to_next_section()

    def read_response(self) -> ResponseLine:
        assert self.response_lines
        if self.later_state:
            log.warning("Fortran PSCF runs RESPONSE on the state that the job has reached; symrpa takes the first one.")
        prefix = os.path.join(self.path.parent, self.prefix or "")  # noqa: PTH118 (this form keeps a final slash)
        return read_response(copy.copy(self.response_lines), self.dim, prefix)


def _relaxed_cell(path: Path) -> Cell | None:
    with contextlib.suppress(InputError):
        return _Script(read_job_text(path), path).cell
    return None


def _outputs(script: _Script) -> list[Start]:
    """The converged fields that a run of the job has left."""
    path, starts = script.path, []
    if path.name.endswith("out"):  # an output file, whose field lies beside it
        starts.append(Start(path.with_name(path.name.removesuffix("out") + "omega"), "the converged output"))
    prefixes = [] if script.prefix is None else [script.prefix]
    if prefixes and "SWEEP" in script.seen:
        prefixes += [prefixes[0] + step for step in FIRST_OF_A_SWEEP]
    for prefix in prefixes:
        out, field = path.parent / f"{prefix}out", path.parent / f"{prefix}omega"
        if exists(out) and (cell := _relaxed_cell(out)):
            starts.append(Start(field, "the converged output", cell if script.relax else None, str(out)))
    return starts


def read_fortran(text: str, path: Path) -> System:
    """The first state of the job, with its converged field preferred."""
    script = _Script(text, path)
    if "SWEEP" in script.seen:
        log.info("Of the sweep in %s, the first state is taken.", path, extra={"lasting": True})
    starts = _outputs(script)
    if script.input is not None:
        name, fractions, _ = traced(Recipe(script.input), script.recipes, path.parent)
        factor = 1.0 if fractions else 1 / script.scale  # χ is rescaled already
        starts.append(Start(path.parent / name, "the job's input", factor=factor, fractions=fractions))
    return System(
        script.titles["COMPOSITION"],
        script.b,
        script.chi,
        script.species,
        script.mesh,
        script.group,
        script.freedom if script.relax else 0,
        script.cell,
        starts,
        response=script.read_response if script.response_lines else None,
    )


def fortran_text(system: System, lattice: tuple[str, list[float]], group: str, ds: float) -> str:
    """A parameter file that reads in.omega and iterates."""
    chains = [member for member in system.species if isinstance(member, Chain)]
    solvents = [member for member in system.species if isinstance(member, Solvent)]
    key = "phi" if system.species[0].mu is None else "mu"
    if not chains or not all(chain.linear for chain in chains):
        raise InputError("Fortran PSCF models linear chains only: export branched chains to pscfpp.")
    if any(getattr(member, key) is None for member in system.species) or np.diag(system.chi).any():
        raise InputError("Fortran PSCF has neither mixed ensembles nor χ of a monomer with itself: export to pscfpp.")
    number = {monomer_name(i): i + 1 for i in range(len(system.b))}
    sections: dict[str, dict[str, list[list[Any]]]] = {
        "MONOMERS": {"N_monomer": [[len(system.b)]], "kuhn": [system.b]},
        "CHAINS": {
            "N_chain": [[len(chains)]],
            "N_block": [[len(chain.blocks)] for chain in chains],
            "block_monomer": [[number[name] for name, _ in chain.content] for chain in chains],
            "block_length": [[block.length for block in chain.blocks] for chain in chains],
        },
        "SOLVENTS": {
            "N_solvent": [[len(solvents)]],
            "solvent_monomer": [[number[member.monomer] for member in solvents]],
            "solvent_size": [[member.size for member in solvents]],
        },
        "COMPOSITION": {
            "ensemble": [[int(key == "mu")]],
            f"{key}_chain": [[getattr(member, key)] for member in chains],
            f"{key}_solvent": [[getattr(member, key)] for member in solvents],
        },
        "INTERACTION": {
            "interaction_type": [["'chi'"]],
            "chi": [row[:i] for i, row in enumerate(system.chi.tolist()) if i],
        },
        "UNIT_CELL": {
            "dim": [[len(system.mesh)]],
            "crystal_system": [[f"'{lattice[0]}'"]],
            "N_cell_param": [[len(lattice[1])]],
            "cell_param": [lattice[1]],
        },
        "DISCRETIZATION": {"ngrid": [list(system.mesh)], "chain_step": [[ds]]},
        "BASIS": {"group_name": [[f"'{group}'"]]},
        "ITERATE": {
            "input_filename": [["'in.omega'"]],
            "output_prefix": [["'out.'"]],
            "max_itr": [[100]],
            "error_max": [[1e-7]],
            "domain": [["T" if system.freedom else "F"]],
            "itr_algo": [["'NR'"]],
            "N_cut": [[100]],
        },
        "FINISH": {},
    }
    lines = ["format  1  0"]
    for title, entries in sections.items():
        if title != "SOLVENTS" or solvents:
            lines += ["", title]
            for label, rows in entries.items():
                lines += [label, *("    " + "  ".join(map(str, row)) for row in rows)] if rows else []
    return "\n".join(lines) + "\n"
