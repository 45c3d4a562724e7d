"""Samples in the laboratory's units, and their melts in reduced ones.

A block of molar mass M and density ρ fills M / (ρ N_A v) reference volumes v. Their sum over the first chain is N, the
unit of contour length. The unit of segment length is that chain's root mean square b, so that b√N is its size.
"""

import dataclasses
import logging
import re
from collections.abc import Mapping, Sequence
from typing import Any

from .blocks import LABORATORY, MIXED_UNITS, tree
from .entries import EntryError, blamed, keyed, spelled
from .errors import InputError, finite, positive, suggestion
from .melt import Chain, Melt, Solvent, Species, mixture, rescaled
from .units import Sample

log = logging.getLogger(__name__)

USUAL_VOLUME = 0.118  # nm³, that of four carbons of a polyolefin: the reference of most tables of χ
# No polymer melt lies beyond these bounds, but a number in another unit does.
COLDEST, HOTTEST, FREEZING = 200.0, 1500.0, 273.15  # K
LEAST_VOLUME, LARGEST_VOLUME = 0.01, 5.0  # nm³
LEAST_DENSITY, LARGEST_DENSITY = 0.3, 20.0  # g/cm³
SHORTEST_PACKING, LONGEST_PACKING = 0.02, 20.0  # nm, of v / b², which lies between 0.1 and 1 in flexible polymers
HEAVIEST_BLOCK, HEAVIEST_SOLVENT = 3000.0, 10.0  # kg/mol
FEWEST_SEGMENTS = 2.0
LARGEST_CHI, LARGEST_CHI_N = 3.0, 1000.0  # the second is for the longest block


def _check_temperature(temperature: float) -> None:
    if not COLDEST <= temperature <= HOTTEST:
        raise EntryError(
            f"No polymer is a melt at {temperature:g} K. The temperature is in K, not °C: "
            f"{temperature:g} °C is {temperature + FREEZING:g} K.",
            "temperature",
        )


def _check_masses(melt: Melt, scale: Sample) -> None:
    """A mass in g/mol makes a block absurdly heavy, or at the least absurdly segregated."""
    if scale.N < FEWEST_SEGMENTS:
        raise EntryError(f"The first chain has only {scale.N:.2g} segments: masses are in kg/mol.", "masses")
    for n, member in enumerate(melt.species, 1):
        if isinstance(member, Solvent):
            mass, heaviest, chiN = member.size * scale.mass_per_length(member.monomer), HEAVIEST_SOLVENT, 0.0
        else:
            mass, heaviest = max(x.length * scale.mass_per_length(x) for x in member.blocks), HEAVIEST_BLOCK
            chiN = max(block.length for block in member.blocks) * abs(melt.chi).max()
        if mass > heaviest or chiN > LARGEST_CHI_N:
            what = f"{mass:g} kg/mol" + (f" gives a block χN = {chiN:.0f}, which" if mass <= heaviest else "")
            message = f"species {n}: {what} is absurd. Masses are in kg/mol, not g/mol."
            raise EntryError(message, "masses", "mass", species=n)


def _check_segments(lengths: Mapping[str, float], volume: float) -> None:
    for name, b in lengths.items():
        if not SHORTEST_PACKING < volume / b**2 < LONGEST_PACKING:
            raise EntryError(
                f"b = {b:g} nm of {name} is absurd for segments of {volume:g} nm³. It is in nm, not Å: "
                f"{b:g} Å is {b / 10:g} nm.",
                "monomers",
            )


def in_own_units(species: Sequence[Species], lengths: Mapping[str, float], scale: Sample) -> Melt:
    """The melt with its first chain as the unit, from molecules and segment lengths in the units of any `scale`."""
    chains = [member for member in species if isinstance(member, Chain)]
    if not chains:
        raise EntryError("A sample needs a chain: add a species with masses.", "species")
    _check_temperature(scale.temperature)
    _check_segments({name: scale.b * lengths[name] for x in chains for name, _ in x.content}, scale.volume)
    size = chains[0].size
    b = (sum(lengths[name] ** 2 * length for name, length in chains[0].content) / size) ** 0.5
    scale = dataclasses.replace(scale, N=scale.N * size, b=scale.b * b)
    chi = {pair: alpha / scale.temperature + beta for pair, alpha, beta in scale.chi}
    for pair, value in chi.items():
        if abs(value) > LARGEST_CHI:
            raise EntryError(f"χ = {value:g} of {pair} is absurd: give χ of one reference volume, not χN.", "chi")
    with blamed("chi"):
        melt = Melt(
            [rescaled(member, 1 / size) for member in species],
            {pair: scale.N * value for pair, value in chi.items()},
            {name: value / b for name, value in lengths.items()},
            sample=scale,
        )
    _check_masses(melt, scale)
    return melt


def _molecule(entry: Any) -> Species:
    """With masses in place of lengths."""
    hints = dict.fromkeys(("blocks", "size"), MIXED_UNITS)
    table = keyed(entry, ("masses", "solvent", "mass", "phi", "mu"), "a species", hints)
    if set(table) - {"phi", "mu"} == {"masses"}:
        return Chain(tree(table["masses"], LABORATORY), table.get("phi"), table.get("mu"))
    if set(table) - {"phi", "mu"} == {"solvent", "mass"}:
        return Solvent(table["solvent"], positive(table["mass"], "The mass"), table.get("phi"), table.get("mu"))
    raise InputError("give either masses, or solvent and mass.")


def _in_segments(member: Species, scale: Sample) -> Species:
    if isinstance(member, Solvent):
        return rescaled(member, 1 / scale.mass_per_length(member.monomer))
    blocks = [block._replace(length=block.length / scale.mass_per_length(block)) for block in member.blocks]
    return Chain(blocks, member.phi, member.mu)


def _monomers(given: Any, species: Sequence[Species]) -> tuple[dict[str, float], dict[str, float]]:
    """The density and b of each monomer type. One that is in no chain needs no b."""
    names = list(dict.fromkeys(name for member in species for name, _ in member.content))
    in_chains = {name for member in species if isinstance(member, Chain) for name, _ in member.content}
    example = "{ density = 1.0, b = 0.6 }, in g/cm³ and nm"
    if not isinstance(given, Mapping) or not all(isinstance(entry, Mapping) for entry in given.values()):
        raise InputError(f"In a sample each monomer type is a table such as {example}. {MIXED_UNITS}")
    tables = {spelled(name, names): keyed(x, ("density", "b"), f"monomer {name}") for name, x in given.items()}
    if len(tables) < len(given):
        raise InputError("A monomer type is given twice, in two spellings: remove one.")
    densities, lengths = {}, {}
    for name in dict.fromkeys([*tables, *names]):
        if name not in names:
            raise InputError(f"No species has the monomer {name!r}. {suggestion(name, names)}")
        table = tables.get(name, {})
        if "density" not in table or ("b" not in table and name in in_chains):
            raise InputError(f"The monomer {name} needs its density and b, as in {example}.")
        densities[name] = positive(table["density"], f"The density of {name}")
        lengths[name] = positive(table.get("b", 1.0), f"b of {name}")
        if not LEAST_DENSITY < densities[name] < LARGEST_DENSITY:
            raise InputError(f"A density of {densities[name]:g} is absurd for {name}: it is in g/cm³, not kg/m³.")
    return densities, lengths


def _laws(chi: Any, names: Sequence[str]) -> tuple[tuple[str, float, float], ...]:
    """(pair, α, β) of each entry."""
    if not isinstance(chi, Mapping) and len(names) == 2:
        chi = {"-".join(names): chi}
    if not isinstance(chi, Mapping):
        raise InputError("chi is a table, with entries such as A-B = 0.04 or A-B = { alpha = 30, beta = -0.02 }.")
    laws = {}
    for key, law in chi.items():
        parts = re.split("[-–−]", key) if isinstance(key, str) else key if isinstance(key, tuple) else [key]
        pair = "-".join(str(spelled(part, names)) for part in parts)
        table = keyed(law, ("alpha", "beta"), f"chi of {pair}") if isinstance(law, Mapping) else {"beta": law}
        if not table or pair in laws:
            raise InputError(f"chi of {pair} must be given once, as a number or with alpha and beta.")
        laws[pair] = [finite(table.get(term, 0), f"chi of {pair}") for term in ("alpha", "beta")]
    return tuple((pair, alpha, beta) for pair, (alpha, beta) in laws.items())


def sample(
    species: Mapping[str, Any] | Sequence[Mapping[str, Any]],
    monomers: Mapping[str, Mapping[str, float]],
    chi: Mapping[Any, Any] | float,
    temperature: float,
    volume: float = USUAL_VOLUME,
) -> Melt:
    """The melt of a sample in the laboratory's units. The arguments are the tables and keys of its TOML file.

    A species is {"masses": [("A", 10), ("B", 8)]} in kg/mol, or {"solvent": "S", "mass": 0.092}, with its "phi".
    `monomers` maps each type to {"density": g/cm³, "b": nm}. `chi` maps pairs such as "A-B" to χ, or to {"alpha": K,
    "beta": …} for α / T + β. `temperature` is in K. Both b and χ refer to segments of the reference `volume`, in nm³.
    """
    members = []
    for n, entry in enumerate(species if isinstance(species, list | tuple) else [species], 1):
        with blamed("species", species=n, prefix=f"species {n}: "):
            members.append(_molecule(entry))
    with blamed("species"):
        mixture(members)
    with blamed("monomers"):
        densities, lengths = _monomers(monomers, members)
    with blamed("chi"):
        laws = _laws(chi, list(densities))
    with blamed("temperature"):
        temperature = finite(temperature, "The temperature")
    with blamed("volume"):
        if not LEAST_VOLUME <= finite(volume, "The reference volume") <= LARGEST_VOLUME:
            raise InputError(f"A reference volume of {volume:g} is absurd: it is in nm³, not Å³ or cm³/mol.")
    in_segments = Sample(temperature, float(volume), 1.0, 1.0, tuple(densities.items()), laws)
    with blamed("species"):
        melt = in_own_units([_in_segments(member, in_segments) for member in members], lengths, in_segments)
    if temperature < FREEZING:
        log.warning("The temperature is in K, so this sample is at %.0f °C.", temperature - FREEZING)
    return melt
