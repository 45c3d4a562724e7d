"""The RESPONSE section of Fortran PSCF: its line of wavevectors, the bands along it, and its .eval files.

The program perturbs with exp(ik·r) times the functions that `k_group` keeps, in the conventional cell. If `k_group`
lacks the crystal's centring, those include waves that belong to other wavevectors of the true zone. So the crystal is
then described in `k_group`, and its spectrum at k holds theirs too.
"""

import dataclasses
import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spacegroups import SpaceGroup

from ...errors import InputError
from ...machine import Workers, clock, serial_blas, threads
from ...response.modes import Modes, modes
from ...response.sharing import side_by_side
from ...response.wavevector import cartesian_k, padded
from ...result import vector_text
from ...scft.state import State
from ...zone.bands import Bands, bands
from ..files import PathLike, replacing
from ..job import Job
from .crystal import is_subgroup, read_group
from .words import LARGEST_COUNT, Lines, Word

log = logging.getLogger(__name__)

MOST_STEPS = 10_000  # far more than a diagram can show
FARTHEST_K = 1000  # in reciprocal vectors; no mesh holds waves beyond
TYPED_K = 1e-4  # a k that is typed to four decimals is kept by its subgroup this well
UNIT_DIGITS, K_DIGITS = 12, 14  # rounding that makes 0.30000000000000004 into 0.3


@dataclass(frozen=True, eq=False)
class ResponseLine:
    """The wavevectors k[point, kdim] in the program's units, and what it is to report at each.

    `count` eigenvalues and `vectors` eigenvectors go to files that begin with `prefix`. `name` is where the file gives
    the `subgroup`.
    """

    subgroup: SpaceGroup
    name: Word
    k: np.ndarray
    count: int
    vectors: int
    prefix: str

    def wavevectors(self, state: State) -> np.ndarray:
        """k[point, 3] in our units.

        The unit of a component across the periodic directions is meant to be |b₁|. The program in fact takes the last
        Cartesian component of b₁, and so do we.
        """
        k = np.pad(self.k, ((0, 0), (0, 3 - self.k.shape[1])))
        if k[:, state.dim :].any():
            b1 = state.cell.reciprocal[0]
            unit = round(abs(b1[-1]), UNIT_DIGITS)
            k[:, state.dim] *= unit
            if state.dim > 1:
                log.warning(
                    "As in Fortran PSCF, the last component of k is in units of %.6g, and not of |b1| = %.6g.",
                    *(unit, np.linalg.norm(b1)),
                )
        return k

    @serial_blas
    def bands(self, state: State, count: int | None = None, method: str = "auto", executor: Any = None) -> Bands:
        """The lowest eigenvalues along the line, of the perturbations that the subgroup keeps."""
        began, k, count = clock(), self.wavevectors(state), count or self.count
        self._check_symmetry(state, k)
        crystal = state
        if len(self.subgroup.centring) < len(state.group.centring):
            held = dataclasses.replace(state.settings, relax=False)
            crystal = dataclasses.replace(state, group=self.subgroup, settings=held)
        restricted = len(self.subgroup.cosets) > 1
        if restricted or (k[0] == k[-1]).all():
            subgroup = self.subgroup if restricted else None
            requests = [_Request(crystal, point, count, method, subgroup) for point in k.tolist()]
            diagram = _joined(k, _spectra(requests, executor))
        else:
            diagram = bands(crystal, [k[0], k[-1]], len(k), count, method=method, executor=executor)
        used = dataclasses.replace(diagram.state, group=state.group, settings=state.settings)
        return dataclasses.replace(diagram, state=used, seconds=clock() - began)

    def _check_symmetry(self, state: State, k: np.ndarray) -> None:
        if not is_subgroup(self.subgroup, state.group):
            raise self.name.error(f"k_group {self.name.text!r} is no subgroup of {state.group.symbol} in this cell.")
        periodic = k[:, : state.dim]
        kept = self.subgroup.allows(periodic @ self.subgroup.rotations - periodic, TYPED_K).all(0)
        if not kept.all():
            raise self.name.error(
                f"k_group {self.name.text!r} changes k = {vector_text(self.k[kept.argmin()])}: choose a group that "
                "keeps every k of the line, such as 'P 1'."
            )

    def eval_file(self, diagram: Bands, point: int) -> "EvalFile":
        """The program's file for one point of the diagram. It prints twice λ⁻¹, per monomer."""
        state = diagram.state
        functions = int(self.subgroup.orbits(state.grid).max()) + 1
        return EvalFile(self.k[point], functions, 2 * diagram.eigenvalues[point] / state.melt.N)


@dataclass(frozen=True)
class JobWithResponse(Job):
    """A job that has a RESPONSE section. `response()` reads it on demand, so that a fault in it stops nothing else."""

    response: Callable[[], ResponseLine] = dataclasses.field(kw_only=True, repr=False, compare=False)


def read_response(lines: Lines, dim: int, prefix: str) -> ResponseLine:
    """The section whose entries come next. `prefix` is that of the job's output."""
    (name,) = lines.values("k_group")
    with name.blamed():
        subgroup = read_group(name.text, dim, lines.path.parent)
    components = lines.values("kdim")[0].whole("kdim", dim, min(dim + 1, 3))
    first = lines.values("kvec0", components)
    steps = lines.values("nkstep")[0].whole("nkstep", 0, MOST_STEPS)
    step = lines.numbers("dkvec", components) if steps else [0.0] * components
    k = np.array([word.number("kvec0") for word in first]) + np.outer(range(steps + 1), step)
    if abs(k).max() > FARTHEST_K:
        raise first[0].error("this line of k reaches far beyond any mesh: k is in units of the reciprocal vectors.")
    count = lines.values("n_eigval_out")[0].whole("n_eigval_out", 1, LARGEST_COUNT)
    vectors = lines.values("n_eigvec_out")[0].whole("n_eigvec_out", 0, LARGEST_COUNT)
    return ResponseLine(subgroup, name, k.round(K_DIGITS) + 0.0, count, vectors, prefix)


class _Request(NamedTuple):
    state: State
    k: list[float]
    wanted: int
    method: str
    subgroup: SpaceGroup | None


def _spectrum(request: _Request) -> Modes:
    return modes(request.state, request.k, request.wanted, method=request.method, subgroup=request.subgroup)


def _remote_spectrum(request: _Request) -> Modes:
    with threads(1):
        return _spectrum(request)


def _spectra(requests: list[_Request], executor: Any) -> list[Modes]:
    def counted(spectrum: Modes) -> Modes:
        log.info("Bands", extra={"advance": 1, "outer": True})
        lean = tuple(dataclasses.replace(mode, fields=None) for mode in spectrum.modes)
        return dataclasses.replace(spectrum, modes=lean)

    log.info("Bands", extra={"total": len(requests), "outer": True})
    if executor is None:
        return side_by_side(requests[0].state, lambda request: counted(_spectrum(request)), requests)
    workers = Workers(executor)
    return [counted(task.result()) for task in [workers.submit(_remote_spectrum, request) for request in requests]]


def _joined(k: np.ndarray, spectra: list[Modes]) -> Bands:
    """One diagram. Modes of one symmetry do not cross, so each goes on as the one of the same rank."""
    count, state = min(len(spectrum.eigenvalues) for spectrum in spectra), spectra[0].state
    if not count:
        raise InputError("k_group leaves no composition mode on this mesh: choose a smaller group.")
    levels = [[mode for mode in spectrum.modes for _ in range(mode.degeneracy)][:count] for spectrum in spectra]
    corners = tuple(dict.fromkeys((0, len(k) - 1)))
    return Bands(
        state=state,
        k=k,
        distance=np.linalg.norm(cartesian_k(state, k - k[0]), axis=1),
        corners=corners,
        names=tuple(vector_text(k[n], 3) for n in corners),
        eigenvalues=np.array([spectrum.eigenvalues[:count] for spectrum in spectra]),
        irreps=tuple(tuple(mode.irrep or "" for mode in row) for row in levels),
        degeneracies=np.array([[mode.degeneracy for mode in row] for row in levels]),
        translations=np.array([[mode.translation for mode in row] for row in levels]),
        links=np.tile(np.arange(count), (len(k) - 1, 1)),
        error=max(spectrum.error for spectrum in spectra),
        error_kind=spectra[0].error_kind,
        seconds=0.0,
    )


class EvalFile(NamedTuple):
    """One wavevector in the program's units, the size of its basis, and the eigenvalues there."""

    k: np.ndarray
    functions: int
    values: np.ndarray

    def save(self, path: PathLike) -> None:
        """Write it in the program's columns."""
        lines = [
            f"{'q_vec   =':40}" + "".join(f"{x:20.10E}" for x in padded(self.k)),
            f"{'N_basis =':40}{self.functions:20d}",
            "",
            *(f"{_fraction_and_exponent(value):>20}  {rank:5d}" for rank, value in enumerate(self.values, 1)),
        ]
        with replacing(path) as temporary:
            temporary.write_text("\n".join(lines) + "\n", encoding="ascii")


def _fraction_and_exponent(value: float) -> str:
    """Fortran's format E20.9, which writes 1.5 as 0.150000000E+01."""
    digits, exponent = f"{abs(value):.8e}".replace(".", "").split("e")
    return f"{'-' if value < 0 else ''}0.{digits}E{int(exponent) + 1 if value else 0:+03d}"
