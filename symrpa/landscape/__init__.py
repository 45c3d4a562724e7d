"""From one solution to another: branches, their limits of stability, and crossings of free energies."""
