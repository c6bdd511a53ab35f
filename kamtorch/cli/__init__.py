"""The `kamtorch` command. Nothing here imports torch before a command runs."""

from kamtorch.cli.program import main

__all__ = ["main"]
