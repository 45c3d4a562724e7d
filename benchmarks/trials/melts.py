"""Draws realistic melts, each with a phase that it might form, and writes them as TOML."""

import json
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import symrpa
from symrpa import Chain, Melt, Solvent
from symrpa.blocks import as_entry
from symrpa.melt import Species, rescaled, with_amount
from symrpa.scft import uniform

Random = np.random.Generator

STRONGEST = {1: 100.0, 2: 40.0, 3: 25.0}  # χN, by dimension
#: For each dimension: the phases, how often each is drawn, and the range of the core's volume fraction.
PHASES = {
    1: [("lamellar", 1.0, 0.33, 0.6)],
    2: [("hexagonal", 0.85, 0.22, 0.42), ("square", 0.15, 0.25, 0.4)],
    3: [
        ("bcc", 0.5, 0.2, 0.36),
        ("fcc", 0.15, 0.2, 0.32),
        ("gyroid", 0.2, 0.35, 0.44),
        ("double-diamond", 0.15, 0.35, 0.43),
    ],
}
THREE_TYPE_PHASES = {
    1: ["lamellar"],
    2: ["hexagonal", "hexagonal", "alternating-square", "honeycomb"],
    3: ["bcc", "fcc", "gyroid", "cscl", "rock-salt", "alternating-gyroid", "alternating-diamond"],
}


def _toml_value(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_toml_value(item)}' for key, item in value.items())} }}"
    return f"[{', '.join(map(_toml_value, value))}]" if isinstance(value, list | tuple) else json.dumps(value)


class Case(NamedTuple):
    """The arguments of `solve`."""

    melt: Melt
    phase: str
    tol: float

    def solve(self) -> symrpa.State:
        """From cold, with A in the core."""
        return symrpa.solve(self.melt, self.phase, core="A", tol=self.tol)

    def toml(self) -> str:
        """The case as an input file."""
        lines = [f'phase = "{self.phase}"', 'core = "A"', f"tol = {self.tol!r}", "[monomers]"]
        lines += [f"{name} = {b!r}" for name, b in self.melt.segment_lengths.items()]
        lines += ["[chiN]", *(f"{pair} = {value!r}" for pair, value in self.melt.chiN.items())]
        for member in self.melt.species:
            lines.append("[[species]]")
            if isinstance(member, Chain):
                lines.append(f"blocks = {_toml_value([as_entry(block) for block in member.blocks])}")
            else:
                lines += [f'solvent = "{member.monomer}"', f"size = {member.size!r}"]
            lines.append(f"phi = {member.phi!r}" if member.mu is None else f"mu = {member.mu!r}")
        return "\n".join(lines)


def _between(random: Random, low: float, high: float) -> float:
    return round(float(random.uniform(low, high)), 3)


def _diblock(f: float, phi: float = 1.0, size: float = 1.0) -> Chain:
    f = float(np.clip(f, 0.1, 0.9))
    return Chain([("A", round(size * f, 3)), ("B", round(size * (1 - f), 3))], round(phi, 3))


def _neat(random: Random, f: float) -> list[Species]:
    return [_diblock(f)]


def _aba(random: Random, f: float) -> list[Species]:
    end = round(2 * f * _between(random, 0.3, 0.5), 3)
    return [Chain([("A", end), ("B", round(2 - 2 * f, 3)), ("A", round(2 * f - end, 3))])]


def _abc(random: Random, f: float) -> list[Species]:
    middle = round((1 - f) * _between(random, 0.3, 0.7), 3)
    return [Chain([("A", f), ("B", middle), ("C", round(1 - f - middle, 3))])]


def _star(random: Random, f: float) -> list[Species]:
    arms = int(random.integers(2, 5))
    f += 0.03 * arms  # the crowded arms favour A in the core
    return [Chain([("A", round(f, 3), 0, 1), *[("B", round((1 - f) / arms, 3), 0, n + 2) for n in range(arms)]])]


def _multiblock(random: Random, f: float) -> list[Species]:
    a, b = _between(random, 0.3, 0.7), _between(random, 0.3, 0.7)
    lengths = 2 * np.array([a * f, b * (1 - f), (1 - a) * f, (1 - b) * (1 - f)])
    return [Chain(list(zip("ABAB", lengths.round(3).tolist(), strict=True)))]


def _tapered(random: Random, f: float) -> list[Species]:
    """With a taper between the blocks, which may be inverted."""
    length = round(2 * min(f, 1 - f) * _between(random, 0.2, 0.8), 3)
    first, last = "AB" if random.random() < 0.8 else "BA"
    taper = {"from": first, "to": last, "length": length}
    return [Chain([("A", round(f - length / 2, 3)), taper, ("B", round(1 - f - length / 2, 3))])]


def _with_a_random_block(random: Random, f: float) -> list[Species]:
    share, length = _between(random, 0.2, 0.7), round(f * _between(random, 0.3, 0.9), 3)
    mix = {"mix": {"A": share, "B": round(1 - share, 3)}, "length": length}
    return [Chain([("A", round(f - share * length, 3)), mix, ("B", round(1 - f - (1 - share) * length, 3))])]


def _disperse(random: Random, f: float) -> list[Species]:
    """With one disperse block, and not a broad one, since the far finer runs would be very dear."""
    blocks = [{"monomer": "A", "length": round(f, 3)}, {"monomer": "B", "length": round(1 - f, 3)}]
    blocks[random.integers(2)]["dispersity"] = round(1 + 0.02 * 10 ** random.random(), 3)
    return [Chain(blocks)]


def _with_homopolymer(random: Random, f: float) -> list[Species]:
    phi, size = _between(random, 0.03, 0.45), _between(random, 0.1, 1.2)
    if random.random() < 0.3:
        phi = round(phi / 2, 3)
        return [_diblock((f - phi / 2) / (1 - phi / 2), 1 - phi), Chain([("A", size)], phi)]
    return [_diblock(f / (1 - 0.7 * phi), 1 - phi), Chain([("B", size)], phi)]


def _two_diblocks(random: Random, f: float) -> list[Species]:
    phi, shift = _between(random, 0.1, 0.5), _between(random, -0.2, 0.2)
    return [_diblock(f - phi * shift, 1 - phi), _diblock(f + (1 - phi) * shift, phi, _between(random, 0.4, 1.8))]


def _solution(random: Random, f: float) -> list[Species]:
    phi, monomer = _between(random, 0.05, 0.35), str(random.choice(["B", "S"]))
    return [_diblock(f / (1 - 0.5 * phi), 1 - phi), Solvent(monomer, _between(random, 0.01, 0.1), phi)]


Recipe = Callable[[Random, float], list[Species]]
NEAT: tuple[Recipe, ...] = (_neat, _neat, _aba, _abc, _star, _multiblock, _tapered, _with_a_random_block, _disperse)
MIXTURES: tuple[Recipe, ...] = (_with_homopolymer, _with_homopolymer, _two_diblocks, _solution)


def _relative_chi(random: Random, names: set[str]) -> dict[str, float]:
    """The interactions, in units of that between A and B."""
    if "C" in names:
        return {"A-B": 1.0, "A-C": _between(random, 0.8, 1.6), "B-C": _between(random, 0.2, 1.0)}
    if "S" in names:
        return {"A-B": 1.0, "A-S": _between(random, 0.0, 0.8), "B-S": _between(random, 0.0, 0.3)}
    return {"A-B": 1.0}


def scaled(melt: Melt, factor: float) -> Melt:
    """The melt with every χN multiplied."""
    return melt.replace(chiN={pair: round(factor * value, 3) for pair, value in melt.chiN.items()})


def onset(melt: Melt) -> float:
    """The factor on χN at which the closed, disordered melt goes unstable to a wave of the coils' size."""
    fractions, low, high = np.array([member.phi for member in melt.species]), 1e-3, 1e3
    k = uniform.coil_wavenumber(melt) * np.geomspace(1.2, 6, 30)
    while high > 1.01 * low:
        middle = (low * high) ** 0.5
        trial = melt.replace(chiN={pair: middle * value for pair, value in melt.chiN.items()})
        low, high = (middle, high) if uniform.spectrum(trial, fractions, k)[0].min() > 0 else (low, middle)
    return high


def draw(random: Random, dim: int, mixture: bool | None = None) -> Case:
    """A closed melt in which the disordered state is unstable, and a phase of so many dimensions."""
    recipes = NEAT + MIXTURES if mixture is None else MIXTURES if mixture else NEAT
    while True:
        phase, _, low, high = PHASES[dim][random.choice(len(PHASES[dim]), p=[entry[1] for entry in PHASES[dim]])]
        species = recipes[random.integers(len(recipes))](random, _between(random, low, high))
        names = {name for member in species for name, _ in member.content}
        lengths = {name: _between(random, 0.75, 1.4) if random.random() < 0.4 else 1.0 for name in sorted(names)}
        melt = Melt(species, _relative_chi(random, names), lengths)
        weakest = 1.05 * onset(melt)
        if weakest < STRONGEST[dim]:
            chiN = weakest * (STRONGEST[dim] / weakest) ** random.random()
            tol = float(random.choice([1e-3, 1e-3, 1e-2] if dim < 3 else [3e-3, 1e-2]))
            return Case(scaled(melt, chiN), phase, tol)


def draw_three_types(random: Random, dim: int) -> Case:
    """A linear or star triblock, and a phase with one core or with several."""
    while True:
        phase = str(random.choice(THREE_TYPE_PHASES[dim]))
        is_star, alternates = phase == "honeycomb" or random.random() < 0.25, symrpa.phases()[phase].monomers > 2
        a = _between(random, *{1: (0.25, 0.4), 2: (0.18, 0.35), 3: (0.14, 0.3)}[dim])
        if phase == "honeycomb":
            a = _between(random, 0.3, 0.36)
        c = round(a * _between(random, 0.85, 1.15), 3) if alternates else _between(random, 0.1, 0.5)
        ends = [(0, 1), (0, 2), (0, 3)] if is_star else [(0, 1), (1, 2), (2, 3)]
        blocks = [(name, x, *pair) for name, x, pair in zip("ABC", (a, round(1 - a - c, 3), c), ends, strict=True)]
        outer = _between(random, 0.9, 1.15 if is_star else 2.5)
        melt = Melt(Chain(blocks), {"A-B": 1.0, "B-C": _between(random, 0.85, 1.15), "A-C": outer})
        weakest = 1.1 * onset(melt)
        if weakest < STRONGEST[2]:
            return Case(scaled(melt, weakest * _between(random, 1, 1.5)), phase, 1e-2)


def in_monomers(melt: Melt, length: float) -> Melt:
    """The same melt with its lengths multiplied, and its χ divided."""
    species = [rescaled(member, length) for member in melt.species]
    return melt.replace(species=species, chiN={pair: value / length for pair, value in melt.chiN.items()})


def opened(random: Random, case: Case, state: symrpa.State) -> Case:
    """The case with the state's chemical potentials given: for the second species, or for both."""
    free = [1] if random.random() < 0.5 else [0, 1]
    species = [with_amount(x, mu=float(state.mu[n])) if n in free else x for n, x in enumerate(case.melt.species)]
    return case._replace(melt=case.melt.replace(species=species))
