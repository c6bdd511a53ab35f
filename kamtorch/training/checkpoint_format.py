"""Keep Lightning's checkpoint in our archive format, since its own is a pickle."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch.plugins import CheckpointIO
from torch import Tensor

from kamtorch.errors import KamtorchError
from kamtorch.io.stores.archive import read_archive, write_archive

VERSION = 2  # version 1 was not Lightning's


class CheckpointFile(CheckpointIO):
    """The one checkpoint of a run. It also takes the one that Lightning saves before a requeue."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def read(self) -> dict[str, Any]:
        """What was saved last."""
        header, arrays = read_archive(self.path, "checkpoint", VERSION)
        try:
            return _decoded(header["state"], arrays)
        except (AttributeError, KeyError, TypeError, ValueError):
            raise KamtorchError(f"{self.path}: damaged, or too old; give another output") from None

    def save_checkpoint(self, checkpoint: dict[str, Any], *_: Any, **__: Any) -> None:
        arrays: dict[str, np.ndarray] = {}
        state = _encoded(checkpoint, arrays)
        write_archive(self.path, "checkpoint", VERSION, {"state": state}, arrays)

    def load_checkpoint(self, *_: Any, **__: Any) -> dict[str, Any]:
        return self.read()

    def remove_checkpoint(self, path: Any) -> None:
        """Each checkpoint replaces the one before, so there is none to remove."""


def _encoded(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """As JSON, which has no tuples and only texts as keys. Tensors go into `arrays`."""
    if isinstance(value, Tensor):
        name = str(len(arrays))
        arrays[name] = (value.float() if value.dtype == torch.bfloat16 else value).numpy(force=True)
        return {"tensor": name}
    if isinstance(value, Mapping):
        return {"items": [[key, _encoded(x, arrays)] for key, x in value.items()]}
    if isinstance(value, list | tuple):
        return {
            "list" if isinstance(value, list) else "tuple": [_encoded(x, arrays) for x in value]
        }
    return value


def _decoded(value: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "tensor":
        return torch.from_numpy(arrays[content])
    if kind == "items":
        return {key: _decoded(x, arrays) for key, x in content}
    return (list if kind == "list" else tuple)(_decoded(x, arrays) for x in content)
