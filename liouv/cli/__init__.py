"""The `liouv` command."""

from liouv.cli.main import main

__all__ = ["main"]
