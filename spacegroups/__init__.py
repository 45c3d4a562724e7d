"""Crystallography on arrays: space groups, little groups, irreps, symmetry-adapted bases and Brillouin zones."""

from .basis import Basis, Block, adapted_basis, invariant_basis
from .detect import field_group
from .directions import symmetric_directions
from .group import GroupError, SpaceGroup
from .irreps import Irrep, LittleGroup, little_group
from .lattices import lattice_basis
from .standard import Setting, standard_setting
from .subgroups import isotropy, subgroup
from .tables import space_group
from .zone import irreducible_mesh, name_k, reduce_k, special_points, standard_path

__all__ = [
    "Basis",
    "Block",
    "GroupError",
    "Irrep",
    "LittleGroup",
    "Setting",
    "SpaceGroup",
    "adapted_basis",
    "field_group",
    "invariant_basis",
    "irreducible_mesh",
    "isotropy",
    "lattice_basis",
    "little_group",
    "name_k",
    "reduce_k",
    "space_group",
    "special_points",
    "standard_path",
    "standard_setting",
    "subgroup",
    "symmetric_directions",
]
