"""One state at every wavevector: paths, bands, the search of the zone, long waves and the verdict."""
