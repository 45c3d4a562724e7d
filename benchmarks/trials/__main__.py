"""Holds results on random melts against other routes, and prints each failing case as a TOML file.

python -m benchmarks.trials --seed 1 --size 0.1
"""

import argparse
from pathlib import Path

from symrpa.machine import cores

from .campaign import campaign, table, tickets
from .checks import KINDS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--size", type=float, default=1.0, help="the share of the full number of cases")
    parser.add_argument("--only", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--dims", nargs="+", type=int, choices=(1, 2, 3), default=[1, 2, 3])
    parser.add_argument("--workers", type=int, default=cores())
    parser.add_argument("--log", type=Path, help="a file that keeps the finished cases, so that a run can be resumed")
    options = parser.parse_args()
    wanted, records = tickets(options.only, options.seed, options.size, options.dims), []
    for record in campaign(wanted, options.workers, options.log):
        records.append(record)
        if record.outcome.fault:
            print(record.report, flush=True)
    print(table(records))


if __name__ == "__main__":
    main()
