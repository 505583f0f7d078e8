"""The `bayesfts` command, thin over the library."""

from bayesfts.cli.app import main

__all__ = ["main"]
