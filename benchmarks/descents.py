"""The cost of the descents and barriers in seconds of one core; and the figures of docs/descent.md."""

import argparse
import logging
import time
from pathlib import Path
from typing import Any

from harness import processor

import symrpa

# The command, the phase, f, χN, and the options.
Job = tuple[str, str, float, float, dict[str, Any]]

JOBS: list[Job] = [
    ("descend", "bcc", 0.448, 10.85, {}),
    ("descend", "hexagonal", 0.485, 10.9, {}),
    ("descend", "hexagonal", 0.427, 10.9, {}),
    ("descend", "gyroid", 0.37, 12, {"k": "G"}),
    ("descend", "lamellar", 0.40, 12, {}),
    ("barrier", "hexagonal", 0.43, 12, {"toward": "lamellar"}),
    ("barrier", "lamellar", 0.43, 12, {"toward": "hexagonal"}),
    ("barrier", "bcc", 0.37, 12, {"toward": "hexagonal"}),
    ("barrier", "hexagonal", 0.37, 12, {"toward": "bcc"}),
    ("barrier", "gyroid", 0.40, 12, {"toward": "hexagonal"}),
    ("barrier", "hexagonal", 0.40, 12, {"toward": "gyroid"}),
]
UNGUIDED: list[Job] = [
    ("barrier", "hexagonal", 0.43, 12, {}),
    ("barrier", "bcc", 0.37, 12, {}),
    ("barrier", "gyroid", 0.40, 12, {}),
]
FIGURES: dict[str, Job] = {
    "descent": ("descend", "bcc", 0.448, 10.85, {}),
    "barrier": ("barrier", "gyroid", 0.40, 12, {"irrep": "T2g"}),
    "descent-p-h": ("descend", "gyroid", 0.3745, 12, {"k": (0.4, 0.6, 0.4)}),
    "descent-diamond": ("descend", "double-diamond", 0.4, 15, {}),
    "descent-diamond-strain": ("descend", "double-diamond", 0.4, 15, {"irrep": "strain"}),
}


def result_of(job: Job) -> Any:
    """The descent or the barrier, from a cold start."""
    command, phase, f, chiN, options = job
    return getattr(symrpa, command)(symrpa.solve(symrpa.diblock(f, chiN), phase), **options)


def row(job: Job) -> str:
    """One line of the table."""
    command, phase, f, chiN, options = job
    began = time.process_time()
    found = result_of(job)
    seconds = time.process_time() - began
    if command == "descend":
        outcome = f"{found.state.phase}, {found.verdict}"
    else:
        lowest = found.routes[0]
        outcome = f"{lowest.barrier:.3e} ± {lowest.error:.0e}, to {lowest.leads_to.phase}"
    flags = "".join(f" --{name} {value}" for name, value in options.items())
    return f"| `{command} {phase} --f {f} --chiN {chiN}{flags}` | {outcome} | {seconds:.0f} s |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figures", type=Path, metavar="FOLDER", help="draw the figures instead")
    folder = parser.parse_args().figures
    logging.disable(logging.WARNING)
    if folder:
        for name, job in FIGURES.items():
            print(found := result_of(job), flush=True)
            found.plot().savefig(folder / f"{name}.png", dpi=110)
        return
    with symrpa.threads(1):
        result_of(("descend", "hexagonal", 0.427, 10.9, {"tol": 0.01}))  # loads the kernels
        print(f"{processor()}\n\n| Job | Result | One core |\n|---|---|---|")
        for job in JOBS + UNGUIDED:
            print(row(job), flush=True)


if __name__ == "__main__":
    main()
