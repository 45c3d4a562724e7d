"""Many melts at once: sweeps, phase diagrams, and their workers."""
