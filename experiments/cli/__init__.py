"""The `distlqr` command."""

from .commands import app, main
