"""One file for each representation of a distribution, with its loss; and the network that carries one."""

from .base import Head, head_class

__all__ = ["Head", "head_class"]
