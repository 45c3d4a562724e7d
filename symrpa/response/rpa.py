"""From the ideal response to the spectrum: the algebra that the dense and the iterative solvers share.

Pressure keeps the density fixed, which leaves S̃ = S₋₋ - S₋₊ S₊₊⁻¹ S₊₋ on the exchange components. The Hessian of the
free energy is S̃⁻¹ + χ, and λ⁻¹ is half its eigenvalue. With χ₀ the least exchange value of χ and X = χ - χ₀ ≥ 0,

    T = (S̃⁻¹ + X)⁻¹ = (1 + S̃ X)⁻¹ S̃        has the eigenvalues        θ = 1 / (2 λ⁻¹ - χ₀).

So the softest modes are the top of T, and directions without any response fall harmlessly to θ = 0. An eigenvector x is
the change of density, and the exchange field that holds it, times θ, is (1 - θ X) x.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

NO_RESPONSE = 1e-9  # θ below this share of the largest is a conserved quantity, not a mode


class Pair(NamedTuple):
    """An eigenvalue λ⁻¹ of one block, with a bound on the iteration's error and its vector [component, block size].

    The vector holds x for each exchange component, and last the pressure field that goes with it.
    """

    value: float
    error: float
    block: Any
    vector: np.ndarray | None


def eliminate_pressure(S: np.ndarray, exchange: int) -> tuple[np.ndarray, np.ndarray]:
    """S̃ and the pressure -S₊₊⁻¹ S₊₋ for each exchange field, if those are the first `exchange` rows of S."""
    coupling = S[exchange:, :exchange]
    pressure = -np.linalg.solve(S[exchange:, exchange:], coupling)
    return S[:exchange, :exchange] + coupling.conj().T @ pressure, pressure


def top_modes(S: np.ndarray, X: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The `count` largest θ, descending, and their vectors as columns, given S̃ and the diagonal of X."""
    size = len(S)
    T = _shifted(S, X)
    if count < size // 6:
        theta, x = scipy.linalg.eigh(T, subset_by_index=(size - count, size - 1), check_finite=False)
    else:
        theta, x = np.linalg.eigh(T)
    return theta[::-1][:count], x[:, ::-1][:, :count]


def all_values(S: np.ndarray, X: np.ndarray) -> np.ndarray:
    """Every θ, descending."""
    return np.linalg.eigvalsh(_shifted(S, X))[::-1]


def _shifted(S: np.ndarray, X: np.ndarray) -> np.ndarray:
    return np.linalg.solve(np.eye(len(S)) + S * X, S) if X.any() else S


def eigenvalue(theta: Any, chi: np.ndarray) -> Any:
    """λ⁻¹ of θ."""
    return (1 / theta + chi[0]) / 2


def multiplicity(block: Any) -> int:
    """How many eigenvalues of the whole operator one eigenvalue of the block stands for."""
    return int(block.degeneracy // (2 if block.kramers else 1))


def lowest(pairs: list[Pair], count: int) -> list[Pair]:
    """The pairs that make up the `count` lowest eigenvalues, ascending; a Kramers pair stays together."""
    chosen, total = [], 0
    open_pairs: set[int] = set()
    for pair in sorted(pairs, key=lambda pair: pair.value):
        if total < count or id(pair.block) in open_pairs:
            chosen.append(pair)
            total += multiplicity(pair.block)
            if pair.block.kramers:
                open_pairs ^= {id(pair.block)}
    return chosen
