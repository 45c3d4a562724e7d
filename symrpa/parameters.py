"""A melt's numbers by name, for the analyses that vary them. Species and blocks count from 1.

f                 share of the first monomer type in the first chain that has it and another; its size is kept
chiN, chiN.A-B    an interaction; the pair may be left out if there are two monomer types
b.A               a segment length
length.1.2        the length of block 2 of species 1
size.2            the size of the solvent that is species 2
phi.2, mu.2       the amount of species 2; in a closed melt the others make room in proportion
"""

from collections.abc import Mapping

from .errors import InputError, finite, suggestion
from .melt import Chain, Melt, Solvent, Species, with_amount

ROUNDING = 1e-12  # of the shares of a homopolymer's blocks, which should add up to 1


def parameters(melt: Melt) -> dict[str, float]:
    """Every parameter of the melt that can be varied, with its value."""
    values = {}
    if (n := _copolymer(melt)) is not None:
        values["f"] = float(melt.composition[n, 0])
    if len(melt.monomers) == 2:
        values["chiN"] = float(melt.chi[0, 1])
    values |= {f"chiN.{pair}": value for pair, value in melt.chiN.items()}
    values |= {f"b.{name}": value for name, value in melt.segment_lengths.items()}
    for n, member in enumerate(melt.species, 1):
        if isinstance(member, Chain):
            values |= {f"length.{n}.{m}": block.length for m, block in enumerate(member.blocks, 1)}
        else:
            values[f"size.{n}"] = member.size
        if member.mu is not None:
            values[f"mu.{n}"] = member.mu
        elif member.phi is not None and len(melt.species) > 1:
            values[f"phi.{n}"] = member.phi
    return values


def parameter_name(melt: Melt, name: str) -> str:
    """The spelling that `parameters` uses, given any letter case, 'χN' or a pair in the other order."""
    known = parameters(melt)
    text = str(name).strip().replace("χ", "chi")
    kind, dot, rest = text.partition(".")
    for spelling in (text, kind + dot + "-".join(reversed(rest.split("-")))):
        matches = [key for key in known if key == spelling] or [key for key in known if key.lower() == spelling.lower()]
        if len(matches) == 1:
            return matches[0]
    raise InputError(f"This melt has no parameter {name!r}. {suggestion(text, known)}")


def varied(melt: Melt, values: Mapping[str, float]) -> Melt:
    """The melt with the named parameters set. Volume fractions that are set together all hold."""
    values = {parameter_name(melt, name): finite(value, name) for name, value in values.items()}
    chiN, lengths, species = melt.chiN, melt.segment_lengths, list(melt.species)
    fractions = {}
    for name, value in values.items():
        kind, _, rest = name.partition(".")
        if kind == "chiN":
            chiN[rest or "-".join(melt.monomers)] = value
        elif kind == "b":
            lengths[rest] = value
        elif kind == "phi":
            fractions[int(rest) - 1] = value
        else:
            n = _copolymer(melt) or 0 if kind == "f" else int(rest.split(".")[0]) - 1
            species[n] = _changed(species[n], name, value, melt.monomers[0])
    return melt.replace(species=_refilled(species, fractions, melt.closed), chiN=chiN, segment_lengths=lengths)


def _copolymer(melt: Melt) -> int | None:
    return next((n for n, share in enumerate(melt.composition[:, 0]) if 0 < share < 1 - ROUNDING), None)


def _changed(member: Species, name: str, value: float, first: str) -> Species:
    if name.startswith("mu"):
        return with_amount(member, mu=value)
    if isinstance(member, Solvent):
        return Solvent(member.monomer, value, member.phi, member.mu)
    if name == "f":
        if not 0 < value < 1:
            raise InputError(f"f must lie strictly between 0 and 1, not {value:g}.")
        size = member.size
        inside = sum(length for monomer, length in member.content if monomer == first)
        outside = sum(length for monomer, length in member.content if monomer != first)
        sizes = [
            size * (value * (x / inside) if m == first else (1 - value) * (x / outside)) for m, x in member.content
        ]
    else:
        sizes = [value if m == int(name.split(".")[2]) else b.length for m, b in enumerate(member.blocks, 1)]
    blocks = [block._replace(length=length) for block, length in zip(member.blocks, sizes, strict=True)]
    return Chain(blocks, member.phi, member.mu)


def _refilled(species: list[Species], fractions: dict[int, float], closed: bool) -> list[Species]:
    result = [with_amount(member, phi=fractions[n]) if n in fractions else member for n, member in enumerate(species)]
    if closed and fractions:
        others = {n: member.phi or 0.0 for n, member in enumerate(species) if n not in fractions}
        room, held = max(1 - sum(fractions.values()), 0.0), sum(others.values())
        for n, phi in others.items():
            result[n] = with_amount(species[n], phi=room * (phi / held if held else 1 / len(others)))
    return result
