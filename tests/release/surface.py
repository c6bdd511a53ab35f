"""Read the surface that programs rely on, in the form in which `surface.json` lists it."""

import inspect

import yaml

from kamtorch.cli.arguments import build_parser
from kamtorch.cli.commands import table


def parameters(function):
    """Each as `name`, with `*` before it if it is keyword-only and `=` after it if optional."""
    stars = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}
    return [
        stars.get(each.kind.name, "") + name + ("" if each.default is each.empty else "=")
        for name, each in inspect.signature(function).parameters.items()
    ]


def flags():
    """The options of each command."""
    program, commands = build_parser()
    parsers = {"kamtorch": program, **commands, "table": table._parser()}
    return {name: sorted(parser._option_string_actions) for name, parser in parsers.items()}


def config_keys(path):
    """The dotted keys that a file sets itself."""

    def keys(node):
        for key, value in node.items():
            yield key
            if isinstance(value, dict):
                yield from (f"{key}.{below}" for below in keys(value))

    return [key for key in keys(yaml.safe_load(path.read_bytes())) if key != "defaults"]
