"""Pictures and rasters, with one reader for each family. All give a `Raster`; start with `raster`.

`images` reads through Pillow and libpng, `tiff` through tifffile, `labelled` through xarray, and
`arrays` has NumPy's, Esri's and NIfTI's files.
"""
