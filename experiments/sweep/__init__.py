"""Many trials at once: grids, and the runner."""
