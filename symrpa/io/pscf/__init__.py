"""The parameter and field files of Fortran PSCF and of PSCF++."""
