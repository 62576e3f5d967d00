"""One HTML file that plays a density in time, with no network and no Python.

`writing` fills `page.html` with the data and with `page.js`. `polygons` gives the cells as that
script draws them.
"""
