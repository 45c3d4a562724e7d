"""What experiments measure: elasticity and scattering."""
