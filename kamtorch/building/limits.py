"""Refuse a config that would take minutes or gigabytes, before anything is built from it."""

import math
import re
from collections.abc import Iterator
from numbers import Real
from typing import Any

import yaml

from kamtorch.errors import KamtorchError

# The shipped methods have under 200 values, 6 levels deep.
MOST_VALUES = 5000  # with aliases and `${...}` written out
_DEEPEST = 32  # levels of nesting, and steps from one `${...}` to another
_REFERENCE = re.compile(r"\$\{\s*(?:oc\.[\w.]+:\s*)?(\.*)([^\s${}:,]+)")
_LARGEST_SETTING = 10_000  # of any setting of our stages that is not named below
#: The settings whose cost in time or memory needs another bound. Each is many times what we ship.
_LARGEST = {
    **dict.fromkeys(("seed", "sample_rate", "highest", "lowest", "most_frames"), math.inf),
    **dict.fromkeys(("duration", "context", "longest", "period", "lead", "running"), 600),  # s
    **dict.fromkeys(("rank", "atoms", "filters", "repeats", "smoothing"), 2048),
    **dict.fromkeys(("passes", "steps", "count"), 128),
    "bandwidth": 48_000,  # hertz
    "reach": 48 * 3600,  # seconds; the longest recording
    "bins_per_octave": 384,
    "octaves": 16,
}


def check_yaml(text: str) -> None:
    """Refuse YAML that nests too deeply, or whose aliases multiply it, without expanding it."""
    values = 0
    sizes: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, yaml.SafeLoader):
        if isinstance(event, yaml.AliasEvent):
            # An alias inside its own anchor would repeat without end.
            is_loop = any(anchor == event.anchor for anchor, _ in opened)
            values += MOST_VALUES if is_loop else sizes.get(event.anchor, 1)
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values))
            values += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = values - before
        else:
            values += 1
        if len(opened) > _DEEPEST:
            problem = f"it nests more than {_DEEPEST} levels deep"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=event.start_mark)  # type: ignore[arg-type]
        if values > MOST_VALUES:
            problem = f"with its aliases written out, it has more than {MOST_VALUES:,} values"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=event.start_mark)  # type: ignore[arg-type]


def check_references(root: dict[str, Any]) -> None:
    """Refuse an unresolved config whose `${...}` would multiply it, without resolving them."""
    pending: list[tuple[Any, tuple[Any, ...], int]] = [(root, (), 0)]
    for _ in range(MOST_VALUES):
        if not pending:
            return
        node, parents, depth = pending.pop()
        if depth > 2 * _DEEPEST:
            break
        if isinstance(node, dict | list):
            children = node.values() if isinstance(node, dict) else node
            pending += [(child, (*parents, node), depth + 1) for child in children]
        elif isinstance(node, str):
            pending += [(*target, depth + 1) for target in _targets(node, parents)]
    raise ValueError(f"its ${{...}} form a loop, or give more than {MOST_VALUES:,} values")


def _targets(text: str, parents: tuple[Any, ...]) -> Iterator[tuple[Any, tuple[Any, ...]]]:
    """Each value that a text refers to, with the containers above that value."""
    for dots, path in _REFERENCE.findall(text):
        chain = list(parents[: max(len(parents) - len(dots) + 1, 1)] if dots else parents[:1])
        for key in re.findall(r"[^.\[\]]+", path):
            node = dict(enumerate(chain[-1])) if isinstance(chain[-1], list) else chain[-1]
            if isinstance(node, dict):
                chain.append(node.get(key, node.get(int(key)) if key.isdecimal() else None))
        yield chain[-1], tuple(chain[:-1])


def check_settings(node: Any, name: str = "", is_ours: bool = False) -> None:
    """Refuse a number beyond its bound in a resolved config. Others' classes have no bounds."""
    if isinstance(node, dict):
        if "_target_" in node:
            is_ours = str(node["_target_"]).startswith(("kamtorch.stages", "kamtorch.methods"))
        for key, value in node.items():
            check_settings(value, str(key), is_ours)
    elif isinstance(node, list):
        for value in node:
            check_settings(value, name, is_ours)
    elif is_ours and isinstance(node, Real):
        largest = _LARGEST.get(name, _LARGEST_SETTING)
        if largest < abs(node) < math.inf:  # type: ignore[operator]
            raise KamtorchError(f"{name} is {node!r}; it must be at most {largest:,}")
