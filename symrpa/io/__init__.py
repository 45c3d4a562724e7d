"""Files: TOML and PSCF jobs in; HDF5, CSV, pictures, PSCF jobs and VTK out."""
