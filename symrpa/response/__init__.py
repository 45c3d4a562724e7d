"""Linear response at one wavevector: the ideal-gas operator, dense and iterative spectra, and modes."""
