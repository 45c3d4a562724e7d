"""Holds results on random melts against other routes, and prints each failing case as a TOML file.

python -m benchmarks.trials --seed 1 --size 0.1
"""

import argparse
import logging
import sys

from .campaign import campaign, table
from .checks import KINDS

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--size", type=float, default=1.0, help="the share of the cases that docs/validation.md lists")
parser.add_argument("--only", nargs="+", choices=KINDS, default=list(KINDS))
parser.add_argument("--dims", nargs="+", type=int, choices=(1, 2, 3), default=[1, 2, 3])
options = parser.parse_args()
logging.disable(logging.WARNING)
lines = []
for kind in options.only:
    records = []
    for record in campaign(kind, options.seed, options.size, options.dims):
        records.append(record)
        if record.outcome.fault:
            print(record.report(), flush=True)
    lines.append(table(kind, records))
    print(lines[-1], file=sys.stderr, flush=True)
print("| Result | Cases | In 3D | Failed | Median bar over error | Seconds |\n|---|---|---|---|---|---|")
print("\n".join(lines))
