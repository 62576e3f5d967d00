"""Files to plain arrays and back, each format through its own library, which is imported on use.

Nothing here knows fvot's meshes. `meshes/` gives points, cells and fields; `grids/` gives pictures
and rasters; `tables/` reads text, and `outlines` floor plans.
Start with `selection`, which takes "file:name@time" apart.
`axes` knows the names of coordinates, and `once` spares a command a second decoding. `atomic`
replaces a file whole, `hdf` is the frame of fvot's own files, and `cf` and `geotiff` write grids.
`systems` has coordinate systems, `sandbox` keeps GDAL to the files that it is given, and
`brains` opens NiBabel's.
"""
