"""One file for each representation of a distribution, with its loss; and the network that carries one."""

from distlqr.agents.registry import HEADS

from .base import Head, head_class


def __getattr__(name: str) -> type[Head]:
    """Each head's class, under the name by which pickles of release 0.1 look for it."""
    for head, entry in HEADS.items():
        if entry.path.endswith(f":{name}"):
            return head_class(head)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
