"""The commands and their options. Nothing heavy is imported, so that --help is instant."""

import argparse
from typing import Any

from .. import __version__
from .parsing import Parser, number

EXAMPLES = """examples:
  symrpa discover melt.toml
  symrpa bands gyroid --f 0.43 --chiN 12
  symrpa stability bcc --f 0.448 --chiN 10.8
  symrpa modes bcc --f 0.448 --chiN 10.8 --k G --describe 1 --output mode.png
  symrpa descend bcc --f 0.448 --chiN 10.85 --output descent.png
  symrpa barrier hexagonal --f 0.43 --chiN 12 --toward lamellar
  symrpa spinodal hexagonal --chiN 10.9 --vary f 0.45 0.42
  symrpa diagram lamellar hexagonal gyroid bcc --vary f 0.25 0.5 --vary chiN 10 16
  symrpa stability melt.toml
  symrpa stability path/to/pscf/param

An eigenvalue is the inverse response: a negative one is an instability.
Exit status: 0 done, whatever the verdict; 2 bad input; 3 not converged."""

TOL = "error allowed in eigenvalues, times max(1, |value|) (default: 1e-3)"
PARAMETERS = (
    "f, f.A, chiN, chiN.A-B, b.A, length.SPECIES.BLOCK, size.SPECIES, phi.SPECIES or mu.SPECIES; "
    "for a sample, T and mass.SPECIES.BLOCK"
)
FORMATS = "a file to write; the suffix picks the format: .h5 .json .csv .png .pdf .svg .html (may repeat)"
STORED = "the folder in which the work is stored, and from which a run goes on; or a file for the result (may repeat)"
K_HELP = "a special point (G is Γ), or components in reciprocal vectors, then wavenumbers along uniform directions"
# Options that several commands share.
WAVEVECTOR = {"nargs": "+", "metavar": "K"}
SCHEDULER = {"metavar": "ADDRESS", "help": "run on this Dask scheduler (needs the cluster extra)"}
ALSO = {"nargs": "+", "action": "extend", "default": [], "metavar": "PHASE"}
JOBS = {"nargs": 2, "metavar": ("pscf|pscfpp", "FOLDER")}
MAX_CELLS = {"type": int, "metavar": "N", "help": "the largest supercell, in primitive cells (default: 12)"}


def _common(command: Parser, name: str, output: str, tol: str) -> None:
    has_phase = name != "discover"
    sources = "a TOML file, a saved .h5 (found.h5:2 for its second phase), a PSCF job or a result of langevin-fts"
    if name == "diagram":
        command.add_argument("source", metavar="SOURCE", nargs="?", help=f"a phase name, {sources}; none for a diblock")
    elif has_phase:
        command.add_argument("source", metavar="SOURCE", help=f"a phase name, {sources}")
    else:
        command.add_argument("source", metavar="SOURCE", nargs="?", help=f"{sources}; none for a diblock")
    add = command.add_argument_group("the melt and its resolution").add_argument
    add("--f", type=number, help="fraction of A in a diblock; with a file, it overrides the file's")
    add("--chiN", "--χN", type=number, metavar="X", help="interaction of two monomer types; likewise")
    if has_phase:
        add("--core", metavar="MONOMER", help="what the spheres, cylinders or networks are of (default: the minority)")
        add("--field", metavar="FILE", help="starting field, in place of the one that the job names")
        add("--grid", type=int, nargs="+", metavar="N", help="grid points along each cell edge (default: from tol)")
        add("--steps", type=number, metavar="N", help="contour steps per unit length (default: from tol)")
    else:
        command.set_defaults(core=None, field=None, grid=None, steps=None)
    add("--tol", type=number, metavar="X", help=tol)
    add = command.add_argument_group("running").add_argument
    add("--threads", type=int, metavar="N", help="default: one for each core that this process is allowed")
    add("--output", "-o", action="append", default=[], metavar="PATH", help=output)
    add("--json", action="store_true", help="print one JSON object instead of the summary")


def _spectrum(add: Any, count: str) -> None:
    add("--count", metavar="N", help=f"how many of the lowest eigenvalues (default: {count})")
    add("--method", default="auto", metavar="dense|iterative", help="default: whichever is faster")
    add("--no-symmetry", action="store_true", help="use plain plane waves")


def _command(top: Parser, name: str, summary: str, output: str | None = FORMATS, tol: str = TOL) -> Any:
    """Add a command, and return the function that adds its own options."""
    description = summary[0].upper() + summary[1:] + "."
    top.commands[name] = command = top.subparsers.add_parser(name, help=summary, description=description)
    add = command.add_argument_group(f"{name} options").add_argument
    if output:
        _common(command, name, output, tol)
    return add


def _discover_command(top: Parser) -> None:
    summary = "find a melt's low-lying phases, and say which are stable; writes a picture unless told otherwise"
    add = _command(top, "discover", summary, STORED, "error allowed in eigenvalues (default: 0.01)")
    add("--tries", type=int, metavar="N", help="in all (default: those from built-in phases, and 400 more)")
    add("--seed", type=int, metavar="N", help="of the random starts (default: 0)")
    add("--count", type=int, metavar="N", help="how many of the lowest are judged (default: 5)")
    add("--blind", action="store_true", help="start from no built-in phase")
    add("--max-domains", type=int, metavar="N", help="the room in a random primitive cell, in spheres (default: 12)")
    add("--export", help="write a PSCF job for each phase", **JOBS)
    add("--scheduler", **SCHEDULER)


def _spectrum_commands(top: Parser) -> None:
    _command(top, "solve", "find the self-consistent solution: free energy and cell")

    add = _command(top, "modes", "the lowest eigenvalues at one wavevector, with their symmetry")
    add("--k", default=["G"], help=K_HELP + " (default: G)", **WAVEVECTOR)
    _spectrum(add, "8; or all")
    add("--irrep", metavar="LABEL", help="only the modes of this irrep, such as T2g")
    add("--subgroup", metavar="NAME", help="only the modes that this subgroup keeps, such as R-3 or 'z,x,y;-x,-y,-z'")
    add("--describe", type=int, metavar="N", help="say what the Nth mode in the list is; a picture then shows it")

    add = _command(top, "bands", "the band diagram along a path; writes a picture unless told otherwise")
    path = "special points; | is a jump, and Kz is above K along a uniform direction; or job, for a RESPONSE section"
    add("--path", metavar="G-H-P", help=path)
    add("--points", type=int, metavar="N", help="wavevectors in all (default: 60)")
    evals = "with --path job, write Fortran PSCF's files PREFIX0.eval, ... (default: the job's output_prefix)"
    add("--eval", nargs="?", const="", metavar="PREFIX", help=evals)
    _spectrum(add, "16 in 3D, 8 in 2D, 4 in 1D")
    add("--scheduler", **SCHEDULER)

    _command(top, "stability", "search the whole zone and give a verdict: stable, unstable or unresolved")


def _landscape_commands(top: Parser) -> None:
    add = _command(top, "identify", "name a structure, and give it in its own space group and standard cell")
    add("--export", help="write a PSCF job for it", **JOBS)

    add = _command(top, "descend", "follow an instability downhill, stage by stage, to a stable phase")
    add("--k", help="of the first step (default: its own choice): " + K_HELP, **WAVEVECTOR)
    add("--mode", type=int, metavar="N", help="start along the Nth mode that `modes` lists (default: the lowest)")
    add("--irrep", metavar="LABEL", help="start along a mode of this irrep, such as T2g; or strain, for a uniform one")
    add(
        "--direction",
        type=int,
        metavar="N",
        help="of those that the first stage lists (default: the one that falls most)",
    )
    add("--max-cells", **MAX_CELLS)
    add("--export", help="write a PSCF job for each stage", **JOBS)

    add = _command(top, "barrier", "the saddles around a locally stable phase, and the phases beyond them")
    add("--k", help="climb the lowest mode here (default: the softest modes): " + K_HELP, **WAVEVECTOR)
    add(
        "--irrep",
        metavar="LABEL",
        help="climb the lowest mode of this irrep, such as T2g; or strain, for a uniform one",
    )
    add("--toward", metavar="PHASE", help="look only for a route to this built-in phase")
    add("--max-cells", **MAX_CELLS)
    add("--export", help="write a PSCF job for each saddle, and for the phase beyond it", **JOBS)

    add = _command(top, "spinodal", "follow a phase to where it first goes unstable")
    add(
        "--vary", required=True, metavar="NAME FROM TO", help=f"from a value at which the phase is stable: {PARAMETERS}"
    )
    add("--from", dest="start", type=number, metavar="X", help="FROM, if --vary has only the name")
    add("--to", dest="stop", type=number, metavar="X", help="TO, likewise")
    add("--k", help="watch this wavevector only: " + K_HELP, **WAVEVECTOR)
    add("--fold-only", action="store_true", help="watch no mode, and find where the solution itself ends")
    add("--along", metavar="NAME FROM TO [COUNT]", help="trace the limit in a second parameter")
    add("--against", metavar="PHASE", help="find instead where the free energy crosses that of this phase")


def _experiment_commands(top: Parser) -> None:
    add = _command(top, "elastic", "the stiffness tensor, Born criteria and moduli")
    add("--temperature", type=number, metavar="K", help="with --volume, gives moduli in Pa")
    add("--volume", type=number, metavar="NM3", help="the volume of a chain of N monomers, in nm³")

    add = _command(top, "scatter", "diffuse intensity and Bragg peaks; a powder curve unless --q or --beam is given")
    add("--q", type=number, nargs=3, action="append", metavar=("QX", "QY", "QZ"), help="a Cartesian q (may repeat)")
    add("--beam", type=int, nargs=3, metavar=("U", "V", "W"), help="a single crystal's pattern along this direction")
    add("--q-max", type=number, metavar="Q", help="the edge of the pattern or the curve")
    add(
        "--contrast",
        nargs="+",
        action="extend",
        metavar="A=1",
        help="of each monomer type (default: 1 for the first, 0 for the rest)",
    )
    add("--b", type=number, metavar="NM", help="the reference segment length in nm; with --N, q is in 1/nm")
    add("--N", type=number, metavar="N", help="the number of monomers in a chain of unit length")
    add("--assume-stable", action="store_true", help="skip the test of stability")


def _map_commands(top: Parser) -> None:
    add = _command(top, "sweep", "a line or a grid of melts, for one phase or several", STORED)
    add(
        "--vary",
        action="append",
        required=True,
        metavar="NAME FROM TO [COUNT]",
        help=PARAMETERS + " (may repeat; the default count is 11)",
    )
    add("--task", default="solve", metavar="solve|stability", help="what to do at each point (default: solve)")
    add("--also", help="more phases to sweep and compare, by name or as saved states (may repeat)", **ALSO)
    add("--scheduler", **SCHEDULER)

    summary = "the phase diagram in two parameters; writes a picture unless told otherwise"
    add = _command(
        top, "diagram", summary, STORED, "error allowed in a line's position, as a share of each axis (default: 5e-3)"
    )
    add("--vary", action="append", required=True, metavar="NAME FROM TO", help=PARAMETERS + " (twice)")
    add("--also", help="more phases to compare, as saved states or by name; hexagonal:A has only that core", **ALSO)
    add("--discover", action="store_true", help="search for the phases, so that none need be named")
    add("--limits", action="store_true", help="add each phase's limits of stability, with the modes that fail")
    add("--scheduler", **SCHEDULER)


def _other_commands(top: Parser) -> None:
    add = _command(top, "export", "write a state, or a mode, for another program", "the job's folder, or the file")
    add(
        "--to",
        required=True,
        metavar="pscf|pscfpp|vtk|rgrid",
        help="a job for either PSCF, ParaView, or polymer_visual",
    )
    add("--mode", type=int, metavar="N", help="the Nth mode that `modes` lists: a job is displaced along it")
    add("--k", default=["G"], help="the mode's wavevector (default: G)", **WAVEVECTOR)
    add("--amplitude", type=number, default=0.3, metavar="X", help="relative to the phase's own waves (default: 0.3)")
    superposition = "at Γ, as `modes --describe` lists them; elsewhere, the mode's Nth partner (default: 1)"
    add("--superposition", type=int, default=1, metavar="N", help=superposition)

    _command(top, "phases", "list the built-in phases", None)(
        "--json", action="store_true", help="print one JSON object"
    )


def parser() -> argparse.ArgumentParser:
    """The parser of the whole command line."""
    top = Parser(
        prog="symrpa", description="Which phases does a block polymer melt form, and are they stable?", epilog=EXAMPLES
    )
    top.add_argument("--version", action="version", version=f"symrpa {__version__}")
    top.subparsers = top.add_subparsers(dest="command", metavar="COMMAND", required=True)
    _discover_command(top)
    for add_commands in (_spectrum_commands, _landscape_commands, _experiment_commands, _map_commands, _other_commands):
        add_commands(top)
    return top
