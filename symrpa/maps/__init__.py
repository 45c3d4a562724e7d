"""Many melts at once: sweeps and phase diagrams, their workers and their results."""
