"""The headline jobs against Fortran PSCF, PSCF++ and the paper's algorithm in NumPy."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.fft
from harness import YARDSTICK, K, Row, Rows, isolated, seconds, yardstick

import symrpa
from symrpa.response import ideal, preconditioner

RECORDED = {"response": 335.0, 24: 3.8, 32: 8.0}  # seconds on one core, with ds = 0.01
RESPONSE = "RESPONSE\nk_group\n'centring'\nkdim\n3\nkvec0\n{} {} {}\nnkstep\n0\n"
RESPONSE += "n_eigval_out\n16\nn_eigvec_out\n0\nn_basis_out\n0\n\nFINISH"
CENTRING = "format 1 0\nBravais\n3\n2\n\n1\n1 0 0 0\n0 1 0 0\n0 0 1 0\n\n2\n1 0 0 0.5\n0 1 0 0.5\n0 0 1 0.5\n"


def _timed(command: list[str], folder: Path) -> float:
    with (folder / "param").open() as script:
        began = time.perf_counter()
        environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        subprocess.run(command, cwd=folder, stdin=script, capture_output=True, check=True, env=environment)
        return time.perf_counter() - began


def _fortran(program: str, state: symrpa.State) -> tuple[float, np.ndarray]:
    """The time of the RESPONSE section alone, and its eigenvalues in our units."""
    with tempfile.TemporaryDirectory() as name:
        symrpa.export(state, "pscf", folder := Path(name))
        without = _timed([program], folder)
        (folder / "centring").write_text(CENTRING)
        (folder / "param").write_text((folder / "param").read_text().replace("FINISH", RESPONSE.format(*K)))
        total = _timed([program], folder)
        return total - without, np.loadtxt(next(folder.glob("*.eval")), skiprows=3)[:16, 0] / 2


def _cpp(program: str, f: float, chiN: float, grid: int) -> float:
    """From the solution at an f that is 0.01 lower."""
    with tempfile.TemporaryDirectory() as name:
        symrpa.export(
            symrpa.solve(symrpa.diblock(f - 0.01, chiN), "gyroid", grid=grid), "pscfpp", near := Path(name, "near")
        )
        symrpa.export(symrpa.solve(symrpa.diblock(f, chiN), "gyroid", grid=grid), "pscfpp", folder := Path(name, "job"))
        (near / "in.bf").replace(folder / "in.bf")
        return _timed([program, "-d", "3", "-p", "param", "-c", "command"], folder)


def _papers_algorithm(state: symrpa.State, columns: int = 2) -> float:
    """The time for the ideal response by the paper's appendix, with ds = 0.01, scaled up from a few columns."""
    h = np.moveaxis(np.indices(state.grid), 0, -1)
    k2 = (((h + K + 8) % 16 - 8) ** 2).sum(-1) * (2 * np.pi / state.cell.lengths[0]) ** 2
    G = {(i, ds): (np.exp(-ds * state.w[i] / 2), np.exp(-ds * k2 / 6)) for i in (0, 1) for ds in (0.01, 0.005, 0.0025)}

    def propagate(x: np.ndarray, i: int, ds: float) -> np.ndarray:
        return G[i, ds][0] * scipy.fft.ifftn(G[i, ds][1] * scipy.fft.fftn(G[i, ds][0] * x))

    def column() -> None:
        u, q, density = np.exp(2j * np.pi * h[..., 0] / 8), state.phi[0], np.zeros(state.grid, complex)
        for chain in ([0] * 43 + [1] * 57, [1] * 57 + [0] * 43):
            dq = np.zeros(state.grid, complex)
            for i in chain:
                whole, halves = propagate(dq, i, 0.01) - 0.01 * propagate(u * q, i, 0.005), dq
                for _ in range(2):
                    halves = propagate(halves, i, 0.005) - 0.005 * propagate(u * q, i, 0.0025)
                dq = (4 * halves - whole) / 3
                density += dq * q

    return seconds(column, columns) * 2 * len(state.group.waves(state.grid))


def headline(pscf: str | None, pscfpp: str | None) -> Rows:
    """The real programs are timed where their executables are given; otherwise recorded times are scaled."""
    scale = yardstick() / YARDSTICK
    scaled = f"recorded time × {scale:.2f}, by the yardstick"
    state = symrpa.solve(symrpa.diblock(0.43, 12), "gyroid", grid=16, steps=20)
    exact = symrpa.solve(state.melt, state, steps=100, tol=1e-5)
    dense = symrpa.modes(state, K, None, method="dense")
    peer, expected = (
        _fortran(pscf, exact) if pscf else (scale * RECORDED["response"], symrpa.modes(exact, K, 16).eigenvalues)
    )
    yield Row("Fortran PSCF: gyroid on 16³, spectrum at one k", f"{peer:.0f} s ({'timed' if pscf else scaled})")
    baseline = _papers_algorithm(state)
    yield Row("the paper's algorithm in NumPy, ideal response only", f"{baseline:.0f} s (scaled from single columns)")
    ours, found = seconds(lambda: symrpa.modes(state, K, 16), 9), symrpa.modes(state, K, 16)
    miss = abs(found.eigenvalues - expected).max()
    yield Row(
        "its 16 lowest eigenvalues",
        f"{ours:.3f} s: {peer / ours:.0f}× PSCF, {baseline / ours:.0f}× NumPy; within {miss:.0e}",
    )
    yield Row("all of them, dense", f"{dense.seconds:.1f} s: {peer / dense.seconds:.0f}× PSCF")
    code = (
        f"result = symrpa.modes(symrpa.solve(symrpa.diblock(0.43, 12), 'gyroid', grid=16, steps=20), {K}, 16).seconds"
    )
    yield Row("peak memory for the 16 lowest", f"{isolated(code)[1]:.0f} MB")
    usual = symrpa.solve(state.melt, "gyroid", grid=16)
    diagram = seconds(lambda: symrpa.bands(usual), 2)
    yield Row("60 points of 16 bands on 16³", f"{diagram:.1f} s: 1/{peer / diagram:.0f} of PSCF's one point")
    for f, chiN, grid in ((0.43, 12, 24), (0.35, 20, 32)):
        peer = _cpp(pscfpp, f, chiN, grid) if pscfpp else scale * RECORDED[grid]
        melt = symrpa.diblock(f, chiN)
        cold = seconds(lambda: symrpa.solve(melt, "gyroid", grid=grid))  # noqa: B023
        miss = abs(
            symrpa.solve(melt, "gyroid", grid=grid).free_energy
            - symrpa.solve(melt, "gyroid", grid=grid, steps=200).free_energy
        )
        source = f"{peer:.1f} s, {'timed' if pscfpp else scaled}"
        yield Row(
            f"SCFT from cold, f = {f}, χN = {chiN}, {grid}³",
            f"{cold:.2f} s: {peer / cold:.1f}× PSCF++ ({source}); F within {miss:.0e}",
        )


def _kernel_share(state: symrpa.State) -> tuple[float, int]:
    spent, originals = [0.0], (ideal.respond, preconditioner.sandwich)

    def timed(kernel):  # type: ignore[no-untyped-def]
        return lambda *arguments: spent.append(seconds(lambda: kernel(*arguments), 1, warm=False))

    with symrpa.threads(1):
        symrpa.modes(state, K, 16)
        ideal.respond, preconditioner.sandwich = map(timed, originals)
        try:
            found = symrpa.modes(state, K, 16)
        finally:
            ideal.respond, preconditioner.sandwich = originals
    return sum(spent) / found.seconds, found.applications


def iteration() -> Rows:
    """Where the time of an iterative solve goes, at the default tol unless it says otherwise."""
    jobs = {
        "16³, tol 1e-4": (0.43, 12, {"grid": 16, "steps": 20, "tol": 1e-4}),
        "16³": (0.43, 12, {"grid": 16}),
        "24³": (0.43, 12, {"grid": 24}),
        "f = 0.35, χN = 20, 32³": (0.35, 20, {"grid": 32}),
    }
    for name, (f, chiN, options) in jobs.items():
        share, count = _kernel_share(symrpa.solve(symrpa.diblock(f, chiN), "gyroid", **options))
        yield Row(f"16 lowest, {name}", f"{count} applications; {share:.0%} in the kernel")
