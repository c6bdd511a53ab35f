"""Digests of values, files and tensors, by which a sweep notices that something has changed."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

_DIGITS = 16  # hexadecimal; 64 bits make a chance collision negligible
_READERS = 4  # files at a time, which hides a network drive's delay


def digest(value: object) -> str:
    """A digest of anything that JSON can hold."""
    return bytes_digest(json.dumps(value, sort_keys=True, default=repr).encode())


def bytes_digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_DIGITS]


def array_digest(values: Any) -> str:
    """An exact digest of a tensor, an array or a list, with its shape."""
    array = values.double().numpy(force=True) if isinstance(values, Tensor) else np.asarray(values)
    is_numeric = array.dtype.kind in "biuf"
    return digest([array.shape, bytes_digest(array.tobytes()) if is_numeric else array.tolist()])


def file_digests(paths: Iterable[Path]) -> dict[Path, str]:
    """A digest of each file's bytes. A file that cannot be read gets an empty digest."""
    distinct = list(dict.fromkeys(paths))
    pool = ThreadPoolExecutor(_READERS)
    try:
        return dict(zip(distinct, pool.map(_file_digest, distinct), strict=True))
    finally:
        pool.shutdown(cancel_futures=True)  # so that Ctrl-C does not wait for a whole data set


def nodes_of(config: Any) -> Iterator[Any]:
    """A config, and every mapping, list and value within it."""
    yield config
    if isinstance(config, Mapping | list):
        for value in config.values() if isinstance(config, Mapping) else config:
            yield from nodes_of(value)


def named_files(config: Any) -> list[Path]:
    """The files that a config's values name, such as weights."""
    # Unlike `Path.is_file`, this accepts a text that is too long to be a file's name.
    return [Path(x) for x in nodes_of(config) if isinstance(x, str) and os.path.isfile(x)]  # noqa: PTH113


def tensors_digest(tensors: Iterable[Tensor]) -> str:
    """Rounded to bfloat16, so that computed constants give the same digest on any machine."""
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
