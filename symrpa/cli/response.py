"""`bands --path job`: the RESPONSE section of a Fortran PSCF job."""

import logging
import os
from argparse import Namespace
from pathlib import Path

from ..errors import InputError
from ..io.files import PICTURES, check_writable
from ..io.job import Job
from ..io.pscf.response import JobWithResponse, ResponseLine

log = logging.getLogger(__name__)


def response_line(options: Namespace, job: Job) -> ResponseLine | None:
    """The job's own line of k, if the options ask for it. If they do not, the user is told that there is one."""
    if (options.path or "").strip().lower() != "job":
        if options.eval is not None:
            raise InputError("--eval writes the files of a job's RESPONSE section: add --path job.")
        if isinstance(job, JobWithResponse):
            note = "%s has a RESPONSE section: --path job runs its line of k, and --eval writes its files."
            log.info(note, options.source, extra={"lasting": True})
        return None
    if not isinstance(job, JobWithResponse):
        raise InputError(f"--path job needs a Fortran PSCF job with a RESPONSE section, and {options.source} has none.")
    if options.points is not None or options.no_symmetry:
        raise InputError("With --path job the job gives the points and the symmetry: drop --points and --no-symmetry.")
    line = job.response()
    if (line.k == line.k[0]).all() and any(Path(path).suffix.lower() in PICTURES for path in options.output):
        raise InputError("The job's line has one wavevector, which makes no diagram: write a .csv, or use --eval.")
    return line


def eval_paths(options: Namespace, job: Job, line: ResponseLine) -> list[str]:
    """Where the .eval file of each wavevector goes. Under the job's own prefix, none replaces what is there."""
    if options.eval is None:
        return []
    if len(job.melt.monomers) != 2:
        raise InputError("The units of .eval files are defined for two monomer types only: use --output instead.")
    paths = [f"{options.eval or line.prefix}{n}.eval" for n in range(len(line.k))]
    for path in paths:
        check_writable(path)
        if not options.eval and os.path.lexists(path):
            raise InputError(f"{path} exists, and stays as it is: give a prefix, as in --eval symrpa_.")
    if line.vectors:
        log.warning("The job's .evec files are not written: `export --mode` writes a mode's fields.")
    return paths
