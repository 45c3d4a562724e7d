"""Along a parameter: limits of stability, crossings of free energies, and coexistence."""
