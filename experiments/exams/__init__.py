"""The exam: twelve frozen tasks, and the report card."""

__all__ = ["card", "other_stacks", "page", "sitting"]  # modules, imported one by one because some are slow to load
