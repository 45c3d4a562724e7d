"""Many melts at once: sweeps and their workers."""
