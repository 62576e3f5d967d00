"""The forms that a result is written in. Start with `saving`, which picks one by a file's name.

Each result gives a `record`. From that, `vtkhdf` writes all of it, and `gridded` lays its fields
out on a box or a globe, for xarray, NetCDF and GeoTIFF.
"""
