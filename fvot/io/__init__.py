"""Files to plain arrays and back, with one module for each family of formats.

Nothing here knows fvot's meshes, and each format's library is imported on use. Start with `images`,
the simplest reader. `atomic` replaces a file whole, and `hdf` is the frame of fvot's own files.
"""
