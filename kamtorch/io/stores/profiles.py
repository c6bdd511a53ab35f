"""Profiles on disk: band levels around each decision, and no audio."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import torch

from kamtorch.errors import KamtorchError
from kamtorch.io.stores.archive import read_archive, write_archive
from kamtorch.stages.detection.candidates import FEATURES
from kamtorch.stages.detection.ranking import Examples, Label

VERSION = 1


def save_profile(examples: Mapping[str, Examples], path: Path) -> None:
    """Write each recording's examples to the `.npz` file `path`, whole or not at all."""
    arrays = {
        f"{place}.{field}": values.numpy()
        for place, own in enumerate(examples.values())
        for field, values in own._asdict().items()
    }
    write_archive(path, "profile", VERSION, {"recordings": list(examples)}, arrays)


def load_profile(path: Path) -> dict[str, Examples]:
    """Read a file that `save_profile` wrote."""
    header, arrays = read_archive(path, "profile", VERSION)
    try:
        return {
            str(recording): _checked(*(arrays[f"{place}.{x}"] for x in Examples._fields))
            for place, recording in enumerate(header["recordings"])
        }
    except (KeyError, TypeError, ValueError):
        raise KamtorchError(f"{path}: the profile is damaged") from None


def _checked(
    spans: np.ndarray, features: np.ndarray, logits: np.ndarray, labels: np.ndarray
) -> Examples:
    count = len(labels)
    fields = spans.astype("f8"), features.astype("f4"), logits.astype("f4"), labels.astype("i1")
    if [x.shape for x in fields] != [(count, 2), (count, FEATURES), (count,), (count,)]:
        raise ValueError("the arrays do not belong together")
    if not (all(np.isfinite(x).all() for x in fields) and np.isin(labels, list(Label)).all()):
        raise ValueError("a value is out of range")
    return Examples(*map(torch.from_numpy, fields))
