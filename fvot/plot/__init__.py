"""Pictures of a density in time. PyVista and Matplotlib are imported on use.

Start with `figures`, which lays out panels and animations of a `series`. `style` has the user's
choices and the colour scale. `render` draws the cells from the directions that `views` chooses,
with `arrows` for the velocity; `globes` draws maps and balls, `graphs` a line, and `ticks`
labels their axes. `page/` writes HTML with a slider, and `previews` has what a notebook shows.
"""
