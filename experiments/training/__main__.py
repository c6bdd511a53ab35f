"""Keeps `python -m experiments.training` working. It runs `kamtorch train`."""

import sys

from kamtorch.cli import main

RENAMED = {"save_every": "validation.every", "keep": "snapshots", "supply": "sampler"}


def translated(argument: str) -> str:
    """An override of release 0.1 as `kamtorch train` spells it."""
    key, equals, value = argument.partition("=")
    if key == "corpus":
        return f"corpora=[{value}]"
    head, dot, rest = key.partition(".")
    return RENAMED.get(head, head) + dot + rest + equals + value


if __name__ == "__main__":
    sys.exit(main(["train", "task=floor-detector", *map(translated, sys.argv[1:])]))
