"""The exam: its versions, sitting it, and the report card."""

__all__ = ["card", "definition", "other_stacks", "page", "sitting"]  # imported one by one, since some are slow to load
