"""Files: TOML and PSCF jobs in; HDF5, JSON, CSV, pictures, PSCF jobs and VTK out."""
