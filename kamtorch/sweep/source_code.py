"""A digest of the code behind a config, so that rows are scored again once a stage is edited."""

import ast
import importlib.util
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import kamtorch
from kamtorch.datasets.digests import bytes_digest, digest, nodes_of

_TERMINAL_LAYERS = ("cli", "report")  # they decide no figure


class _Source(NamedTuple):
    digest: str
    imports: list[str]


#: For each imported file, its module's spec and its source when it was first seen.
_IMPORTED: dict[Path, tuple[object, _Source]] = {}


def code_digest(config: Any) -> str:
    """Covers kamtorch, each `_target_`'s module, and the user's own modules that those import.

    An installed package counts whole if it holds a `_target_`, and otherwise not at all.
    """
    found = {"kamtorch": _package_digest(Path(kamtorch.__file__).parent, _TERMINAL_LAYERS)}
    stages = [x for x in nodes_of(config) if isinstance(x, Mapping) and "_target_" in x]
    # Hydra's `get_method` and its like hand over the function at `path` without calling it.
    names = ((str(x["_target_"]), str(x.get("path"))) for x in stages)
    targets = {path if name.startswith("hydra.utils.get_") else name for name, path in names}
    waiting = sorted(targets)
    while waiting:
        dotted = waiting.pop()
        for name, path in _modules_along(dotted):
            if _is_installed(name, path):
                if dotted in targets:
                    found[name] = _package_digest(path.parent if path.stem == "__init__" else path)
                break
            if name not in found:
                found[name], imports = _source(name, path)
                waiting += imports
    return digest([kamtorch.__version__, found])


def _modules_along(dotted: str) -> Iterator[tuple[str, Path]]:
    """The modules that importing a name would run, with their files. None is imported."""
    name, *parts = dotted.split(".")
    if name == "kamtorch" or name in sys.stdlib_module_names:
        return
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):  # a running script has no spec
        spec = None
    origin = spec.origin if spec else getattr(sys.modules.get(name), "__file__", None)
    if origin:
        yield name, Path(origin)
    folders = [Path(folder) for folder in (spec and spec.submodule_search_locations) or ()]
    for part in parts:
        name = f"{name}.{part}"
        files = [x for at in folders for x in (at / part / "__init__.py", at / f"{part}.py")]
        yield from [(name, file) for file in files if file.is_file()][:1]
        folders = [folder / part for folder in folders]


def _is_installed(name: str, path: Path) -> bool:
    """Whether pip put a file there, wherever that is: clusters put packages on PYTHONPATH."""
    root = path.parents[name.count(".") + (path.stem == "__init__")]
    return root.name.endswith("-packages") or path.relative_to(root).parts[0] in _installed_in(root)


@cache
def _installed_in(root: Path) -> set[str]:
    """The files and folders of a folder that its installed distributions list as theirs."""
    lines = (x for path in root.glob("*.dist-info/RECORD") for x in _text(path).splitlines())
    return {re.split(rb"[/,]", line)[0].decode(errors="replace") for line in lines}


def _source(name: str, path: Path) -> _Source:
    """A file that is edited after its import goes on running as it was, so it counts as it was."""
    spec = getattr(sys.modules.get(name), "__spec__", None)
    if spec is None or _IMPORTED.get(path, [None])[0] is not spec:
        text = _text(path)
        package = name if path.stem == "__init__" else name.rpartition(".")[0]
        _IMPORTED[path] = spec, _Source(bytes_digest(text), list(_imports(text, package)))
    return _IMPORTED[path][1]


def _imports(text: bytes, package: str) -> Iterator[str]:
    try:
        nodes = ast.walk(ast.parse(text))
    except (SyntaxError, ValueError):  # a compiled extension
        return
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):  # relative, but in no package
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{base}.{alias.name}" for alias in node.names)


@cache
def _package_digest(root: Path, without: tuple[str, ...] = ()) -> str:
    files = {x.relative_to(root): x for x in (root.rglob("*.py") if root.is_dir() else [root])}
    kept = {x.as_posix(): path for x, path in files.items() if not set(x.parts[:1]) & set(without)}
    return digest({name: bytes_digest(_text(path)) for name, path in kept.items()})


def _text(path: Path) -> bytes:
    """The same in a checkout on Windows."""
    try:
        return path.read_bytes().replace(b"\r\n", b"\n")
    except OSError:
        return b""
