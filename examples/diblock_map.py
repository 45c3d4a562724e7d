"""The diblock's stability map up to χN = 20. It stores each point, so it can be interrupted and run again.

python examples/diblock_map.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np

import symrpa

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "map")
vary = {"f": np.linspace(0.22, 0.5, 11).round(3), "chiN": [12, 14, 16, 18, 20]}
phases = ["lamellar", "gyroid", "hexagonal", "bcc"]
found = symrpa.sweep(symrpa.diblock(0.4, 15), phases, vary, task="stability", output=folder, core="A", tol=0.05)
print(found)
found.save(folder / "map.csv")
found.plot().savefig(folder / "map.png", dpi=100)
