"""The container of dictionaries and weights: a NumPy `.npz` with a JSON header, and no pickle."""

import json
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

import numpy as np

from kamtorch.errors import KamtorchError
from kamtorch.io.atomic import Transaction, atomic_path


def write_archive(
    path: Path,
    kind: str,
    version: int,
    header: Mapping[str, Any],
    arrays: Mapping[str, np.ndarray],
    transaction: Transaction | None = None,
) -> None:
    """Store arrays with a header that names their kind and the format's version."""
    try:
        text = json.dumps({"format": f"kamtorch-{kind}", "version": version, **header})
    except (TypeError, ValueError) as error:
        raise KamtorchError(f"{path}: its header must be plain JSON values: {error}") from None
    if "header" in arrays:
        raise KamtorchError(f"{path}: the name 'header' is the format's own; rename that array")
    entries = {"header": np.frombuffer(text.encode(), np.uint8), **arrays}
    # `np.savez` would take an array named `file` or `allow_pickle` for its own argument.
    with atomic_path(path, transaction) as scratch, ZipFile(scratch, "w", ZIP_DEFLATED) as archive:
        for name, values in entries.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.save(entry, values)


def read_archive(
    path: Path, kind: str, newest: int
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays of a file of this kind, in any version up to `newest`."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays.pop("header").tobytes())
        is_right_kind = header["format"] == f"kamtorch-{kind}"
        is_too_new = header["version"] > newest
    except OSError as error:
        raise KamtorchError(f"{path}: cannot be read: {error.strerror or error}") from None
    except (BadZipFile, EOFError, KeyError, RuntimeError, TypeError, ValueError, zlib.error):
        is_right_kind = False
    if not is_right_kind:
        raise KamtorchError(f"{path}: not a kamtorch {kind} file, or a damaged one")
    if is_too_new:
        raise KamtorchError(
            f"{path}: {kind} format {header['version']} is newer than this kamtorch, "
            f"which reads up to {newest}; upgrade kamtorch"
        )
    return header, arrays
