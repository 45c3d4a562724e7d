"""`discover` on melts whose lowest known phases are listed here, on all cores. It prints the table of docs/discover.md.

python benchmarks/discovery.py --seeds 10
python benchmarks/discovery.py --only blind-spheres --seeds 2
"""

import argparse
import logging
from typing import Any, NamedTuple

import symrpa
from symrpa import Chain, Melt


class Case(NamedTuple):
    """A melt, the options of its search, and the lowest free energy that is known, to within `KNOWN_WITHIN`."""

    melt: Melt
    options: dict[str, Any]
    lowest: float


KNOWN_WITHIN = 2e-5
TRIBLOCK = {"A-B": 13, "B-C": 13, "A-C": 35}
SPHERES = symrpa.diblock(0.25, 25, {"A": 2})
STAR = Chain([("A", 0.27, 0, 1), ("B", 0.27, 0, 2), ("C", 0.46, 0, 3)])
CASES = {
    "diblock": Case(symrpa.diblock(0.38, 17.5), {"blind": True}, 2.687318),
    "triblock": Case(Melt(Chain([("A", 0.237), ("B", 0.526), ("C", 0.237)]), TRIBLOCK), {"blind": True}, 3.964229),
    "skewed-triblock": Case(
        Melt(Chain([("A", 0.275), ("B", 0.55), ("C", 0.175)]), TRIBLOCK), {"blind": True}, 3.761477
    ),
    "star": Case(Melt(STAR, dict.fromkeys(TRIBLOCK, 30)), {}, 7.542573),
    "spheres": Case(SPHERES, {}, 3.21800),
    "blind-spheres": Case(SPHERES, {"blind": True, "max_domains": 36, "tries": 1280}, 3.21800),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES)[:-1])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    print("| Melt | Seed | Found | Seconds | Lowest find | Hits |\n|---|---|---|---|---|---|")
    for seed in range(options.first_seed, options.first_seed + options.seeds):
        for name in options.only:
            melt, given, lowest = CASES[name]
            result = symrpa.discover(melt, seed=seed, **given)
            best = result.phases[0]
            is_found = best.verdict is not None and best.state.free_energy < lowest + best.state.error + KNOWN_WITHIN
            cells = [name, seed, "yes" if is_found else "no", round(result.seconds), repr(best), best.hits]
            print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
