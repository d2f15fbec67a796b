"""Many trials at once: grids, and the runner."""

__all__ = ["cell", "runner"]  # modules, imported one by one because some are slow to load
