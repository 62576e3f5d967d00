"""Pictures and rasters, with one reader for each family. All give a `Raster`; start with `raster`.

`images` reads through Pillow and libpng, and `tiff` through tifffile. `gdal` has what lies on a
map, `netcdf` and `labelled` the CF conventions, `scans` the formats of brain imaging, and `arrays`
NumPy's. `placement` lays a raster on a domain, with the averages of `regrid`, and by `warping`
if it is in another system.
"""
