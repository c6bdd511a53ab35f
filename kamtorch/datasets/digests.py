"""Short names for values, files and tensors, which change when their content does."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

_DIGITS = 16
_READERS = 4  # files at a time, which hides a network drive's delay


def digest(value: object) -> str:
    """Of anything that JSON can hold."""
    return bytes_digest(json.dumps(value, sort_keys=True, default=repr).encode())


def bytes_digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_DIGITS]


def file_digests(paths: Iterable[Path]) -> dict[Path, str]:
    """Of each file's bytes, so a copy has the same. One that cannot be read has an empty one."""
    distinct = list(dict.fromkeys(paths))
    pool = ThreadPoolExecutor(_READERS)
    try:
        return dict(zip(distinct, pool.map(_file_digest, distinct), strict=True))
    finally:
        pool.shutdown(cancel_futures=True)  # so that Ctrl-C does not wait for a whole data set


def named_files(config: Any) -> list[Path]:
    """The files that a config's values name, such as weights."""
    return [Path(text) for text in _texts(config) if _is_file(text)]


def tensors_digest(tensors: Iterable[Tensor]) -> str:
    """Coarse, so that a constant which was computed is the same on any machine."""
    reals = (torch.view_as_real(x) if x.is_complex() else x for x in tensors)
    rounded = (x.bfloat16().float() if x.is_floating_point() else x for x in reals)
    return digest([bytes_digest(x.numpy(force=True).tobytes()) for x in rounded])


def _file_digest(path: Path) -> str:
    try:
        status = path.stat()
        return _read(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    except (OSError, ValueError):
        return ""


@cache
def _read(path: Path, status: tuple[int, ...]) -> str:
    """The jobs of one process read a file once, unless its status changes."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:_DIGITS]


def _texts(node: Any) -> Iterator[str]:
    if isinstance(node, str):
        yield node
    elif isinstance(node, Mapping | list):
        for value in node.values() if isinstance(node, Mapping) else node:
            yield from _texts(value)


def _is_file(text: str) -> bool:
    try:
        return Path(text).is_file()
    except OSError:  # too long to be a file's name
        return False
