"""The built-in phases, `solve` and its cold starts; the symmetry, distortions and name of a structure."""
