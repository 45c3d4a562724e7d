"""A melt in a few words: its architecture, its composition and its interactions."""

from collections import Counter

import numpy as np

from .blocks import AnyBlock, Block, Makeup
from .melt import Chain, Melt, Solvent, Species
from .units import Sample

MOST_NAMED_BLOCKS, MOST_NAMED_SPECIES = 5, 3
NOTICEABLE = 0.1  # a relative shift of the onset of order that is larger than the usual error of a measured χ
MEAN_FIELD_ONSET = 10.495  # χN of the symmetric diblock


def _makeup_text(makeup: Makeup) -> str:
    return makeup[0][0] if len(makeup) == 1 else f"[{', '.join(f'{share:.0%} {name}' for name, share in makeup)}]"


def _block_text(block: AnyBlock, scale: Sample | None) -> str:
    kinds = "→".join(dict.fromkeys(map(_makeup_text, (block.first, block.last))))
    size = block.length * (scale.mass_per_length(block) if scale else 1)
    return f"{kinds}({size:.4g}{f', Đ {block.dispersity:g}' if block.dispersity > 1 else ''})"


def _composition_text(melt: Melt, shares: np.ndarray) -> str:
    return ", ".join(f"{share:.3g} {name}" for name, share in zip(melt.monomers, shares, strict=True) if share)


def _molecule_text(melt: Melt, member: Species) -> str:
    scale = melt.sample
    if isinstance(member, Solvent):
        return f"solvent {member.monomer}({member.size * (scale.mass_per_length(member.monomer) if scale else 1):.4g})"
    texts = [_block_text(block, scale) for block in member.blocks]
    if member.linear and len(texts) <= MOST_NAMED_BLOCKS:
        return "-".join(texts)
    degrees = sorted(Counter(vertex for block in member.blocks for vertex in (block.start, block.end)).values())
    if degrees[-1] == len(texts) > 2 and len(set(texts)) <= MOST_NAMED_BLOCKS:
        return "star of " + ", ".join(
            f"{count} {text}" if count > 1 else text for text, count in Counter(texts).items()
        )
    shape = "chain" if degrees[-1] < 3 else f"star of {degrees[-1]} arms" if degrees[-2] < 3 else "branched chain"
    size = sum(block.length * (scale.mass_per_length(block) if scale else 1) for block in member.blocks)
    shares = _composition_text(melt, melt.composition[melt.species.index(member)])
    return f"{shape} with {len(texts)} blocks ({size:.4g}; {shares})"


def _molecules_text(melt: Melt) -> str:
    if len(melt.species) > MOST_NAMED_SPECIES:
        shares = np.array([x.phi for x in melt.species]) @ melt.composition if melt.closed else None
        return f"mixture of {len(melt.species)} species" + (
            "" if shares is None else f" ({_composition_text(melt, shares)})"
        )
    texts = []
    for member in melt.species:
        text = _molecule_text(melt, member)
        if member.mu is not None:
            text += f" at μ = {member.mu:.5g}"
        elif len(melt.species) > 1:
            text = f"{member.phi:.4g} {text}"
        texts.append(text)
    return " + ".join(texts) + (" kg/mol" if melt.sample else "")


def _interactions_text(melt: Melt) -> str:
    if len(melt.chiN) == 1:
        return f"χN = {melt.chi[0, 1]:.5g}"
    return f"χN: {', '.join(f'{pair} {value:.5g}' for pair, value in melt.chiN.items())}"


def melt_title(melt: Melt) -> str:
    """Such as "f = 0.4, χN = 12" for a plain diblock. A block's length, or its mass, stands in brackets."""
    if melt.sample:
        return f"{_molecules_text(melt)}, T = {melt.sample.temperature:.5g} K"
    first, *others = melt.species
    if not others and isinstance(first, Chain) and [type(block) for block in first.blocks] == [Block, Block]:
        return f"f = {melt.composition[0, 0]:.5g}, {_interactions_text(melt)}"
    return f"{_molecules_text(melt)}, {_interactions_text(melt)}"


def sample_rows(melt: Melt) -> list[tuple[str, str]]:
    """What a sample is in reduced units, and how far mean-field theory can be trusted for it.

    In simulations a symmetric diblock orders at χN = 10.495 + 41.0 N̄^(-1/3) + 123.0 N̄^(-0.56) (Glaser and others,
    Physical Review Letters 113, 068302).
    """
    if (scale := melt.sample) is None:
        return []
    first = next(n for n, member in enumerate(melt.species) if isinstance(member, Chain))
    shares = f"f = {melt.composition[first, 0]:.4g}"
    if len(melt.monomers) > 2:
        shares = f"f: {_composition_text(melt, melt.composition[first])}"
    entries = [("sample", f"N = {scale.N:.4g}, {shares}, {_interactions_text(melt)}, N̄ = {scale.Nbar:.4g}")]
    shift = (41.0 * scale.Nbar ** (-1 / 3) + 123.0 * scale.Nbar**-0.56) / MEAN_FIELD_ONSET
    if shift > NOTICEABLE:
        text = f"at this N̄ they move the onset of order, that of a symmetric diblock by +{shift:.0%} in χN"
        entries.append(("fluctuations", text))
    return entries
