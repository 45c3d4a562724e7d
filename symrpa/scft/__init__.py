"""Self-consistent field theory: propagators, the solver, starting fields and the choice of resolution."""
