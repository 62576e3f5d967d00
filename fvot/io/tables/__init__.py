"""Text tables, however a person, a spreadsheet or a script saved them.

Start with `table`, which decides between a grid and values at points. `delimited` splits the text
into fields and numbers, `columns` reads points by their header, `events` sightings, and `labels`
tells a grid's row and column labels from its data. `writing` makes a table of distances.
"""
