"""A melt's numbers by name, for the analyses that vary them. Species and blocks count from 1.

f                 share of the first monomer type in the first chain that has it and another; its size is kept
f.A               share of a monomer type in the first copolymer; the other types make room in proportion
chiN, chiN.A-B    an interaction; the pair may be left out if there are two monomer types
b.A               a segment length
length.1.2        the length of block 2 of species 1
size.2            the size of the solvent that is species 2
phi.2, mu.2       the amount of species 2; in a closed melt the others make room in proportion

A sample has T in place of chiN, mass.1.2 and mass.2 in place of length.1.2 and size.2, and its b.A in nm.
"""

import dataclasses
from collections.abc import Iterable, Mapping

from .blocks import mean_makeup
from .errors import InputError, finite, positive, suggestion
from .melt import Chain, Melt, Solvent, Species, is_copolymer, with_amount
from .samples import in_own_units
from .units import Sample


def independent_parameters(melt: Melt) -> dict[str, float]:
    """The numbers of the melt in reduced units, of which none follows from the others."""
    values = {f"chiN.{pair}": value for pair, value in melt.chiN.items()}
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


def _pure_types(chain: Chain) -> list[str]:
    """The monomer types that have blocks of their own. Only those blocks change with f."""
    return list(dict.fromkeys(name for shares in map(mean_makeup, chain.blocks) if len(shares) == 1 for name in shares))


def _shares(melt: Melt) -> dict[str, tuple[int, str]]:
    """The parameters f and f.A, each with its species and its monomer type."""
    copolymers = [(n, _pure_types(x)) for n, x in enumerate(melt.species) if isinstance(x, Chain) and is_copolymer(x)]
    found = {}
    for n, pure in [(n, pure) for n, pure in copolymers if melt.composition[n, 0]][:1]:
        if melt.monomers[0] in pure and len(pure) > 1:
            found["f"] = n, melt.monomers[0]
    for n, pure in copolymers[:1]:
        found |= {f"f.{name}": (n, name) for name in pure if len(pure) > 1}
    return found


def _laboratory_names(melt: Melt, scale: Sample) -> dict[str, tuple[str, float]]:
    """A sample's parameters that stand for reduced ones: the name of that one, and the factor between them."""
    names = {f"b.{name}": (f"b.{name}", scale.b) for name in melt.monomers}
    for n, member in enumerate(melt.species, 1):
        if isinstance(member, Chain):
            for m, block in enumerate(member.blocks, 1):
                names[f"mass.{n}.{m}"] = f"length.{n}.{m}", scale.mass_per_length(block)
        else:
            names[f"mass.{n}"] = f"size.{n}", scale.mass_per_length(member.monomer)
    return names


def parameters(melt: Melt) -> dict[str, float]:
    """Every parameter of the melt that can be varied, with its value."""
    composition, own = melt.composition, independent_parameters(melt)
    values = {key: float(composition[n, melt.monomers.index(name)]) for key, (n, name) in _shares(melt).items()}
    if melt.sample is None:
        return values | ({"chiN": float(melt.chi[0, 1])} if len(melt.monomers) == 2 else {}) | own
    values["T"] = melt.sample.temperature
    values |= {key: own[name] * factor for key, (name, factor) in _laboratory_names(melt, melt.sample).items()}
    return values | {name: value for name, value in own.items() if name.startswith(("phi.", "mu."))}


def _spelling(known: Iterable[str], name: str) -> str:
    text = str(name).strip().replace("χ", "chi").replace("φ", "phi").replace("μ", "mu")
    kind, dot, rest = text.partition(".")
    for spelling in (text, kind + dot + "-".join(reversed(rest.split("-"))), text.lower().replace("temperature", "T")):
        matches = [key for key in known if key == spelling] or [key for key in known if key.lower() == spelling.lower()]
        if len(matches) == 1:
            return matches[0]
    raise InputError(f"This melt has no parameter {name!r}. {suggestion(text, known)}")


def parameter_name(melt: Melt, name: str) -> str:
    """The spelling that `parameters` uses, given any letter case, Greek letters or a pair in the other order."""
    return _spelling(parameters(melt), name)


def parameter_unit(name: str) -> str:
    """That of a parameter which only samples have; otherwise nothing."""
    return {"T": "K", "mass": "kg/mol"}.get(name.partition(".")[0], "")


def varied(melt: Melt, values: Mapping[str, float]) -> Melt:
    """The melt with the named parameters set. Volume fractions or shares that are set together all hold."""
    known, scale = parameters(melt), melt.sample
    values = {_spelling(known, name): finite(value, name) for name, value in values.items()}
    if scale is None:
        return _with_reduced(melt, values)
    scale = dataclasses.replace(scale, temperature=values.pop("T", scale.temperature))
    for key, (name, factor) in _laboratory_names(melt, scale).items():
        if key in values:
            values[name] = positive(values.pop(key), key) / factor
    reduced = _with_reduced(melt, values)
    return in_own_units(reduced.species, reduced.segment_lengths, scale)


def _with_reduced(melt: Melt, values: Mapping[str, float]) -> Melt:
    chiN, lengths, species, shares = melt.chiN, melt.segment_lengths, list(melt.species), _shares(melt)
    fractions, wanted = {}, dict[int, dict[str, float]]()
    for name, value in values.items():
        kind, _, rest = name.partition(".")
        if kind == "chiN":
            chiN[rest or "-".join(melt.monomers)] = value
        elif kind == "b":
            lengths[rest] = value
        elif kind == "phi":
            fractions[int(rest) - 1] = value
        elif kind == "f":
            n, monomer = shares[name]
            wanted.setdefault(n, {})[monomer] = value
            species[n] = _with_shares(species[n], wanted[n])
        else:
            n = int(rest.split(".")[0]) - 1
            species[n] = _changed(species[n], name, value)
    return melt.replace(species=_refilled(species, fractions, melt.closed), chiN=chiN, segment_lengths=lengths)


def _changed(member: Species, name: str, value: float) -> Species:
    if name.startswith("mu"):
        return with_amount(member, mu=value)
    if isinstance(member, Solvent):
        return Solvent(member.monomer, value, member.phi, member.mu)
    number = int(name.split(".")[2])
    blocks = [x._replace(length=positive(value, name)) if m == number else x for m, x in enumerate(member.blocks, 1)]
    return Chain(blocks, member.phi, member.mu)


def _with_shares(chain: Species, wanted: Mapping[str, float]) -> Chain:
    """The chain at its own size, with these shares of some monomer types. Random and tapered blocks stay."""
    assert isinstance(chain, Chain)
    makeups = [mean_makeup(block) for block in chain.blocks]
    # The pure blocks of each wanted type are scaled together, and so are all the other pure ones, under the name "".
    groups = [None if len(x) > 1 else next((name for name in x if name in wanted), "") for x in makeups]
    entries = list(zip(chain.blocks, makeups, groups, strict=True))
    mixed = [(block.length / chain.size, makeup) for block, makeup, group in entries if group is None]
    targets = {name: value - sum(share * x.get(name, 0) for share, x in mixed) for name, value in wanted.items()}
    targets[""] = 1 - sum(targets.values()) - sum(share for share, _ in mixed)
    if "" not in groups:
        raise InputError("The shares of all the monomer types cannot be set at once: leave one to take the rest.")
    if min(targets.values()) <= 0:
        given = " and ".join(f"{value:g}" for value in wanted.values())
        room = ", and leave room for every block" if mixed or len(wanted) > 1 else ""
        raise InputError(f"f must lie strictly between 0 and 1{room}, not {given}.")
    totals = {name: sum(block.length for block, _, group in entries if group == name) for name in targets}
    blocks = [
        block
        if group is None
        else block._replace(length=chain.size * (targets[group] * (block.length / totals[group])))
        for block, _, group in entries
    ]
    return Chain(blocks, chain.phi, chain.mu)


def _refilled(species: list[Species], fractions: dict[int, float], closed: bool) -> list[Species]:
    result = [with_amount(member, phi=fractions[n]) if n in fractions else member for n, member in enumerate(species)]
    if closed and fractions:
        others = {n: member.phi or 0.0 for n, member in enumerate(species) if n not in fractions}
        room, held = max(1 - sum(fractions.values()), 0.0), sum(others.values())
        for n, phi in others.items():
            result[n] = with_amount(species[n], phi=room * (phi / held if held else 1 / len(others)))
    return result
