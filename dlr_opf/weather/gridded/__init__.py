"""Weather on a grid of cells: NetCDF and GRIB."""
