"""The self-consistent response to given fields, without a matrix.

An external field h, and any density s that appears at fixed fields (as under strain), are answered by a total field u:

    δφ = s - S u,        δφ₊ = 0,        u₋ = h + χ δφ₋.

We solve this exactly within the spaces of `subspace`. What is left is the part of δφ outside them, which is also the
next direction to search in. Quadratic forms such as ⟨h·δφ⟩ are in error by the square of that residual.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from spacegroups import Basis

from ..errors import ConvergenceError, InputError
from ..machine import serial_blas
from ..numerics import TINY, TINY_SINGLE
from ..scft.fourier import amplitudes
from ..scft.state import State
from ..structures.solver import checked_state
from .bases import from_waves, to_waves
from .ideal import IdealResponse
from .packing import block_parts
from .preconditioner import Preconditioner
from .spectrum import EVERYTHING, basis_for, translations
from .subspace import Subspace, grow, orthonormal
from .wavevector import carrier, read_k, split_k

ITERATIONS = 200
FAINT = 1e-5  # directions with less than this share of a guess's squared length are rounding
ABSENT, DEPENDENT = 100, 10  # units of the last place, below which a right-hand side is 0, or a sum of the others
ROOM = 8  # vectors for each right-hand side that a space starts with room for
LAG = 1 / 3  # a component is extended only if its error is at least this share of the largest
OFF_LATTICE = 1e-6  # the share of a user's field that may lack the centring, through rounding
NO_PUSH = 1e-3  # the share that may lie along the translations, which the grid defines no better
RESIDUAL_SHARE = 1e-2  # of tol, for `respond`, whose density is of first order in the residual


class Answer(NamedTuple):
    """δφ and u, as [n, component, wave] in the operator's frame."""

    density: np.ndarray
    field: np.ndarray


class _Problem:
    """The independent right-hand sides that fall in one block."""

    def __init__(self, operator: IdealResponse, basis: Basis, block: Any, given: np.ndarray, is_field: bool) -> None:
        self.block, self.is_field, self.chi = block, is_field, operator.chi
        parts = block_parts(block, given)  # [n, component, part, size]
        self.shape = parts.shape
        flat = parts.transpose(0, 2, 1, 3).reshape(-1, parts.shape[1] * block.size)
        squares, turn = np.linalg.eigh((flat @ flat.conj().T).astype(np.result_type(flat, float)))
        eps = np.finfo(operator.dtype).eps
        keep = squares > (ABSENT * eps) ** 2 + DEPENDENT * eps * squares.max()
        self.mixture = turn[:, keep] * np.sqrt(squares[keep])
        unit = (turn[:, keep] / np.sqrt(squares[keep])).conj().T.astype(flat.dtype) @ flat
        self.space = Subspace(operator, basis, block, ROOM * (len(unit) + 1))
        self.given = unit.reshape(-1, *self.shape[1::2]).transpose(1, 0, 2) * self.space.mask

    def first_vectors(self, guess: np.ndarray | None) -> list[np.ndarray]:
        """For each component: the right-hand sides, and the main directions of a guess [n, component, basis size]."""
        if guess is None:
            return list(self.given)
        parts = np.moveaxis(block_parts(self.block, guess), 1, 0).reshape(len(self.given), -1, self.block.size)
        known = [
            orthonormal(x, FAINT * float((abs(whole) ** 2).sum(1).max()) + TINY_SINGLE)
            for x, whole in zip(parts, guess.swapaxes(0, 1), strict=True)
        ]
        return [np.vstack(pair) for pair in zip(self.given, known, strict=True)]

    def corrections(self, precision: float) -> list[np.ndarray]:
        """Solve within the spaces, and return the next vectors for whatever is not yet within `precision`."""
        space, chi = self.space, self.space.diagonal_chi[:, None]
        given, exchange = space.project(self.given), len(chi)
        S, pressure = space.reduced()
        if self.is_field:
            h, s, offset = given[:exchange], 0 * given[:exchange], 0 * given[exchange:]
        else:
            offset = np.linalg.solve(space.matrix[exchange:, exchange:], given[exchange:])
            h, s = 0 * given[:exchange], given[:exchange] + pressure.conj().T @ given[exchange:]
        u = np.linalg.solve(np.eye(exchange) + chi * S, h + chi * s)
        self.u = np.vstack([u, pressure @ u + offset])
        self.density = (0 if self.is_field else self.given) - space.image(self.u)
        residuals = self.density - space.expand(s - S @ u)
        stiffness, homogeneous = abs(self.chi).max() + 1 / space.homogeneous[:-1].max(), space.homogeneous
        scale = 1.0 if self.is_field else stiffness  # of the fields that a unit right-hand side calls for
        errors = np.linalg.norm(residuals, axis=2) * np.r_[abs(self.chi), 0][:, None] / scale
        errors[-1] = np.linalg.norm(residuals[-1] / np.sqrt(homogeneous[-1] / stiffness), axis=1) / scale
        active = (errors > LAG * errors.max(0)) & (np.linalg.norm(errors, axis=0) > precision)
        vectors = [r[chosen] for r, chosen in zip(residuals, active, strict=True)]
        return [r / (1 + max(chi, 0) * S) for r, chi, S in zip(vectors, self.chi, homogeneous, strict=False)] + [
            vectors[-1] / homogeneous[-1]
        ]

    def scatter(self, values: np.ndarray, target: np.ndarray) -> None:
        """Undo the choice of right-hand sides, and add values[component, independent, size] into the basis."""
        n, components, parts, size = self.shape
        spread = (self.mixture.astype(values.dtype) @ values).reshape(components, n, parts, size).transpose(2, 1, 0, 3)
        if self.block.real:
            spread = spread[0::2] + 1j * spread[1::2]
        for row, conjugate, part in zip(self.block.rows, self.block.conjugate, spread, strict=True):
            target[..., row] = part.conj() if conjugate else part


def forced(
    operator: IdealResponse,
    basis: Basis,
    given: np.ndarray,
    precision: float,
    is_field: bool = True,
    guess: np.ndarray | None = None,
) -> Answer:
    """The answer to fields h, or else to densities s, given as [n, component, wave], to a relative residual.

    A `guess` holds fields u, in the same form, that answered a nearby problem.
    """
    sizes = np.maximum(np.linalg.norm(given, axis=(1, 2), keepdims=True), TINY)
    coefficients = from_waves(basis, (given / sizes).astype(operator.complex))
    problems = [_Problem(operator, basis, block, coefficients, is_field) for block in basis.blocks]
    problems = [problem for problem in problems if problem.given.size]
    preconditioner = Preconditioner(operator, basis)
    near = None if guess is None else from_waves(basis, guess.astype(operator.complex))
    candidates = [(problem.space, problem.first_vectors(near)) for problem in problems]
    for problem in problems:
        problem.corrections(precision)  # the answer in empty spaces stands if nothing can be added to them
    for _ in range(ITERATIONS):
        grown = grow(operator, basis, candidates)
        if not grown:
            density, field = np.zeros((2, *coefficients.shape), coefficients.dtype)
            for problem in problems:
                problem.scatter(problem.density, density)
                problem.scatter(problem.space.expand(problem.u), field)
            return Answer(to_waves(basis, density) * sizes, to_waves(basis, field) * sizes)
        candidates = [(problem.space, problem.corrections(precision)) for problem in problems if problem.space in grown]
        preconditioner.improve(candidates)
    raise ConvergenceError("The response to the field did not converge: the phase may be at a limit of stability.")


@serial_blas
def respond(state: State, k: str | Sequence[float], fields: np.ndarray, *, tol: float | None = None) -> np.ndarray:
    """δφ caused by the external potential exp(ik·r) `fields`, on the state's grid.

    `fields[..., monomer, *grid]` and the result are the periodic parts, and must have the lattice's centring. Many
    fields at once share the work. The relative error is about tol / 10.
    """
    state, tol = checked_state(state, tol)
    given, dim = np.asarray(fields), len(state.grid)
    if given.shape[-dim - 1 :] != state.w.shape or given.dtype.kind not in "fiuc" or not np.isfinite(given).all():
        raise InputError(
            f"fields must be finite numbers of shape [..., {str(state.w.shape)[1:-1]}], not {given.shape}."
        )
    vector = read_k(state, k)
    wavevector, (basis, _) = split_k(state, vector), basis_for(state, vector, EVERYTHING)
    operator = IdealResponse(state, wavevector)
    shift = carrier(state, wavevector.periodic - vector[:dim])
    waves = amplitudes(given.reshape(-1, *state.w.shape) / shift, dim).reshape(-1, len(state.w), state.w[0].size)
    if np.linalg.norm(np.delete(waves, operator.waves, 2)) > OFF_LATTICE * np.linalg.norm(waves):
        raise InputError("The fields lack the centring of the lattice: such parts belong to another k.")
    h = np.einsum("ia,nip->nap", operator.linear.unit * operator.linear.vectors, waves[..., operator.waves])
    h[:, -1] = 0
    if wavevector.zero:
        push = np.tensordot(h[:, :-1], translations(state).conj(), ((1, 2), (1, 2)))
        if np.linalg.norm(push) > NO_PUSH * np.linalg.norm(h):
            raise InputError(
                "At k = 0 this field pushes the whole crystal, so the response diverges: remove its ∇φ part."
            )
    density = forced(operator, basis, h, RESIDUAL_SHARE * tol).density
    return operator.to_monomers(density[:, :-1]).reshape(given.shape) * shift
