"""Whole jobs of either program, in and out."""

import logging
import re
from pathlib import Path

import numpy as np

from ...blocks import mean_makeup
from ...cell import free_strains
from ...errors import InputError
from ...melt import Chain, Solvent, Species, is_disperse, rescaled
from ...scft.architecture import as_a_blend
from ...scft.state import State
from ..files import BEGINNING, decoded, read_bytes, replacing
from ..job import Job
from .cpp import COMMANDS, cpp_text, read_cpp
from .crystal import group_name, operations_text, written_cell
from .fields import basis_text
from .fortran import fortran_text, read_fortran
from .stars import contract
from .system import System, exists, monomer_name, to_job
from .words import Word

log = logging.getLogger(__name__)

LEAST_STEPS = 100  # per chain, as in PSCF's own examples: its scheme needs more steps than ours


def refuse_field(path: Path) -> None:
    """Tell a user who names a field file in place of a job what to do. Its beginning is enough to know it by."""
    if exists(path) and re.match(r"\s*format\s+\d+\s+\d+\s+dim\b", decoded(read_bytes(path, BEGINNING), path)):
        raise InputError(
            f"{path} is a field, and has no chemistry: name the parameter file, and give this with --field."
        )


def parse_pscf_job(text: str, path: Path, field: Path | None) -> Job | None:
    """The job in a parameter file of either program, told by its content; None if the text is of neither."""
    if re.match(r"\s*System\s*\{", text):
        return to_job(read_cpp(text, path, needs_field=field is None), field)
    return to_job(read_fortran(text, path), field) if re.match(r"\s*format\s+\d", text) else None


def _plain_species(state: State) -> list[Species]:
    """A disperse chain is exactly the blend of the molecules that the state was solved with."""
    for chain in (member for member in state.melt.species if isinstance(member, Chain)):
        for n, block in enumerate(chain.blocks, 1):
            if len(mean_makeup(block)) > 1:
                kind = "a random mix" if block.first == block.last else "a taper"
                raise InputError(f"Block {n} is {kind}, which PSCF cannot hold: export to vtk or rgrid instead.")
    species = as_a_blend(state.melt, state.steps)
    if is_disperse(state.melt):
        log.warning(
            "PSCF has no disperse blocks, so the job is a blend of %d species, with the chains that stood for them. "
            "Its free energy has their entropy of mixing too, which is the same in every phase.",
            len(species),
        )
    return species


def job_files(state: State, fortran: bool) -> dict[str, str]:
    """The name and text of each file of a job that starts from the state, in the units that the state came in."""
    if not state.dim:
        raise InputError("PSCF needs a cell: give the disordered melt one.")
    melt, N = state.melt, state.melt.N
    plain = _plain_species(state)
    names = {name: monomer_name(i) for i, name in enumerate(melt.monomers)}

    def renamed(member: Species) -> Species:
        if isinstance(member, Solvent):
            return Solvent(names[member.monomer], member.size, member.phi, member.mu)
        blocks = [(names[block.first[0][0]], block.length, block.start, block.end) for block in member.blocks]
        return Chain(blocks, member.phi, member.mu)

    lattice, relax = written_cell(state.cell, state.group, fortran), state.settings.relax and state.ordered
    if not fortran and np.linalg.matrix_rank(melt.chi) < len(melt.monomers):
        raise InputError("PSCF++ inverts the χ matrix, and this one is singular: export to pscf, or make a χN nonzero.")
    too_free = len(lattice[1]) > len(free_strains(state.group, state.cell))
    if relax and (too_free or (fortran and lattice[0] in ("triclinic", "trigonal", "oblique"))):
        log.warning("That program cannot relax this %s cell reliably, so the job holds it fixed.", lattice[0])
        relax = False
    species = [rescaled(renamed(member), N) for member in plain]
    system = System(
        Word("", Path(), 0), (melt.b / N**0.5).tolist(), melt.chi / N, species, state.grid, state.group, int(relax)
    )
    rows, simple = contract(state.w / N, state.group, state.cell, fortran)
    if fortran and not simple:
        raise InputError(
            f"Fortran PSCF cannot make the basis of {state.group.symbol} at this origin: export to pscfpp."
        )
    name, ds = group_name(state.group, fortran), N / max(LEAST_STEPS, state.steps)
    files = {} if name else {"group": operations_text(state.group, fortran)}
    field = basis_text(rows, state.cell, state.group, name or "group", fortran)
    if fortran:
        return files | {"in.omega": field, "param": fortran_text(system, lattice, name or "group", ds)}
    return files | {"in.bf": field, "command": COMMANDS, "param": cpp_text(system, lattice[0], name or "group", ds)}


def write_job(state: State, folder: Path, fortran: bool) -> None:
    """Write the job into a folder that is new, empty, or holds this very job."""
    files = job_files(state, fortran)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        same = all(
            not exists(folder / name) or (folder / name).read_bytes() == text.encode() for name, text in files.items()
        )
        foreign = not exists(folder / "param") and any(
            x.name not in files and x.name[0] != "." for x in folder.iterdir()
        )
    except OSError as error:
        raise InputError(f"Cannot use {folder} as the job's folder: {error.strerror}.") from None
    if foreign or not same:
        raise InputError(f"{folder} holds other files, which stay as they are: give a new or empty folder.")
    for name, text in files.items():
        with replacing(folder / name) as temporary:
            temporary.write_bytes(text.encode())
