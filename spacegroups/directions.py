"""The most symmetric directions of a real representation.

A subgroup keeps a subspace: the intersection of those that its operations keep. Going down from the whole space, one
operation at a time, reaches them all. The smallest ones belong to the largest subgroups, the maximal isotropy
subgroups. Two subspaces that an operation turns into each other are the same structure in another place.
"""

import numpy as np

KEPT = 0.03  # a unit vector that moves less is kept; the smallest real move, a turn by 1/48, is four times as large
SAME = 2e-3  # of two marks, each of order 1


def _orbits_of_probes(matrices: np.ndarray) -> np.ndarray:
    """The images [probe, size, operation] of a few general unit vectors."""
    probes = np.random.default_rng(0).normal(size=(4, matrices.shape[1]))
    probes /= np.linalg.norm(probes, axis=1, keepdims=True)
    return np.ascontiguousarray((probes @ matrices).transpose(1, 2, 0))


def _mark(orbits: np.ndarray, space: np.ndarray) -> np.ndarray:
    """Numbers that the images of a subspace [size, n] share, and other subspaces do not."""
    shadows = ((space.T @ orbits) ** 2).sum(1)
    return np.r_[space.shape[1], shadows.max(1), shadows.min(1)]


def _kept_subspaces(matrices: np.ndarray, space: np.ndarray) -> list[np.ndarray]:
    """The distinct proper subspaces of `space` that one operation keeps."""
    moves = matrices @ space - space
    squares, vectors = np.linalg.eigh(moves.mT @ moves)
    kept = squares < KEPT**2
    proper = kept.any(1) & ~kept.all(1)
    vectors, kept = vectors[proper], kept[proper]
    probe = np.random.default_rng(0).normal(size=space.shape[1])
    shadows = ((probe @ vectors) ** 2 * kept).sum(1)
    return [space @ vectors[n][:, kept[n]] for n in np.unique(shadows.round(4), return_index=True)[1]]


def symmetric_directions(matrices: np.ndarray) -> list[np.ndarray]:
    """Unit vectors that keep the largest subgroups of the orthogonal `matrices[n, size, size]`, which form a group.

    There is one of each kind, the most symmetric first. v is followed by -v, unless an operation turns one into the
    other. Where a subgroup keeps more than a line, the vector is a general one of that subspace.
    """
    pending, smallest = [np.eye(matrices.shape[1])], []
    orbits = _orbits_of_probes(matrices)
    marks: list[np.ndarray] = []
    while pending:
        space = pending.pop()
        parts = _kept_subspaces(matrices, space)
        if not parts:
            smallest.append(space)
        for part in parts:
            mark = _mark(orbits, part)
            if all(abs(mark - known).max() > SAME for known in marks):
                marks.append(mark)
                pending.append(part)
    vectors = [space @ np.random.default_rng(0).normal(size=space.shape[1]) for space in smallest]
    vectors = [v / np.linalg.norm(v) for v in vectors]
    directions = []
    for v in sorted(vectors, key=lambda v: -(np.linalg.norm(matrices @ v - v, axis=1) < KEPT).sum()):
        directions.append(v)
        if np.linalg.norm(matrices @ v + v, axis=1).min() > KEPT:
            directions.append(-v)
    return directions
