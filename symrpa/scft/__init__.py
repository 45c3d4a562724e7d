"""Self-consistent field theory: the ideal gas, the field equations and their iteration, and `State`."""
