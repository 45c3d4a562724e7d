"""Answers built on the response: bands, verdicts, limits of stability, elasticity, scattering and sweeps."""
