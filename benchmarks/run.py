"""Prints the table of docs/performance.md, or that of docs/validation.md. Run it on an idle machine."""

import argparse
import logging

import analyses
import honesty
import kernel
import peers
import verdicts
from cores import interpreter, threads
from harness import processor, yardstick

from symrpa.kernels.target import VECTOR_BYTES
from symrpa.machine import cores, serial_blas


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    sections = {
        "verdicts": verdicts.verdicts,
        "signs": verdicts.signs,
        "boundaries": verdicts.boundaries,
        "headline": lambda: peers.headline(options.pscf, options.pscfpp),
        "iteration": peers.iteration,
        "threads": threads,
        "interpreter": interpreter,
        "fftw": kernel.against_fftw,
        "growth": kernel.growth,
        "chemistry": kernel.chemistry,
        "chains": kernel.chains,
        "symmetry": analyses.symmetry,
        "analyses": analyses.analyses,
        "sweeps": analyses.sweeps,
        "start": analyses.start,
        "errors": honesty.errors,
        "large": verdicts.large_verdicts,
        "large-modes": analyses.large,
    }
    parser.add_argument(
        "--only", nargs="+", choices=sections, default=list(sections)[:-3], help="default: all but the last three"
    )
    parser.add_argument("--pscf", help="the executable of Fortran PSCF, to time it")
    parser.add_argument("--pscfpp", help="the executable pscf_pc of PSCF++, to time it")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    print(f"{processor()}, {cores()} cores, {8 * VECTOR_BYTES}-bit vectors; yardstick {1e6 * yardstick():.0f} µs\n")
    print("| What | Measured |\n|---|---|")
    with serial_blas:
        for name in options.only:
            for row in sections[name]():
                print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
