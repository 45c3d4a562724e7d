"""Grids and contour steps: their forecasts, the error bars of a solution, the ladder, and branches of solutions."""
