"""Dictionaries on disk, and the ones that ship with the package."""

import os
from os import PathLike
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from kamtorch.errors import KamtorchError
from kamtorch.io.atomic import Transaction
from kamtorch.io.paths import user_path
from kamtorch.io.stores.archive import read_archive, write_archive
from kamtorch.io.stores.keywords import cached_path
from kamtorch.stages import Dictionary

__all__ = ["load_dictionary", "save_dictionary", "shipped_keywords"]

VERSION = 1
SHIPPED = Path(__file__).parents[2] / "data" / "dictionaries"

DictionaryLike = Dictionary | str | PathLike[str]


def save_dictionary(
    dictionary: Dictionary, path: str | PathLike[str], *, overwrite: bool = True
) -> None:
    """Write `dictionary` to the `.npz` file `path`. An older file is replaced if `overwrite`."""
    header = {"name": dictionary.name, "credits": dictionary.credits}
    arrays: dict[str, np.ndarray] = {}
    for prefix, part in (("", dictionary), ("fine.", dictionary.fine)):
        if part is not None:
            # As in use, a template that a gradient step has made negative counts as zero.
            tensors = {"templates": part.templates.clamp(min=0), "frequencies": part.frequencies}
            arrays |= {prefix + name: x.float().numpy(force=True) for name, x in tensors.items()}
            try:
                _checked(arrays, prefix)
            except ValueError:
                raise KamtorchError(
                    f"{path}: not saved; the templates must be finite and not all zero or "
                    "negative, and their frequencies must rise"
                ) from None
    with Transaction(overwrite) as transaction:
        write_archive(user_path(path), "dictionary", VERSION, header, arrays, transaction)


def load_dictionary(path: str | PathLike[str]) -> Dictionary:
    """Read the file `path`, which `save_dictionary` or `kamtorch learn` wrote."""
    header, arrays = read_archive(user_path(path), "dictionary", VERSION)
    try:
        fine = Dictionary(*_checked(arrays, "fine.")) if "fine.templates" in arrays else None
        return Dictionary(
            *_checked(arrays), name=header["name"], credits=header["credits"], fine=fine
        )
    except (KeyError, TypeError, ValueError):
        raise KamtorchError(
            f"{path}: the dictionary is damaged; learn it again with `kamtorch learn`"
        ) from None


def _checked(arrays: dict[str, np.ndarray], prefix: str = "") -> tuple[Tensor, Tensor]:
    templates, frequencies = (arrays[prefix + x].astype("f4") for x in ("templates", "frequencies"))
    is_valid = np.isfinite(templates).all() and templates.min() >= 0 and templates.any()
    if not (is_valid and np.isfinite(frequencies).all() and (np.diff(frequencies) > 0).all()):
        raise ValueError("the templates or their frequencies are out of range")
    return torch.from_numpy(templates), torch.from_numpy(frequencies)


def shipped_keywords() -> list[str]:
    """The kinds of interference for which the package has a dictionary."""
    return sorted(path.stem for path in SHIPPED.glob("*.npz"))


def find_dictionary(interference: DictionaryLike | None) -> Dictionary:
    """The dictionary of a shipped keyword, a file or a learned keyword; None joins all shipped."""
    if isinstance(interference, Dictionary):
        return interference
    keywords = shipped_keywords()
    if interference is None:
        return Dictionary.join([find_dictionary(keyword) for keyword in keywords])
    if isinstance(interference, str) and interference.lower() in keywords:
        return load_dictionary(SHIPPED / f"{interference.lower()}.npz")
    # `Path.is_file` would raise on a name that is too long for a file.
    path = user_path(interference) if isinstance(interference, str | PathLike) else None
    if path and os.path.isfile(path):  # noqa: PTH113
        return load_dictionary(path)
    if isinstance(interference, str) and (learned := cached_path(interference)).exists():
        return load_dictionary(learned)
    raise KamtorchError(
        f"unknown interference {str(interference)!r}; give one of {', '.join(keywords)}, "
        "a dictionary file, or a keyword that `kamtorch learn` has learned"
    )
