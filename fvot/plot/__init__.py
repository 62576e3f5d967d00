"""Pictures of a density in time. PyVista and Matplotlib are imported on use.

Start with `figures`, which lays out panels and animations; `render` draws one view of the cells.
"""
