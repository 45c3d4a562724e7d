"""The work on many melts at once: sweeps, phase diagrams, and their workers. Their results are in `atlas`."""
