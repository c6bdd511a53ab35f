"""Network weights on disk."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kamtorch.errors import KamtorchError
from kamtorch.io.paths import user_path
from kamtorch.io.stores.archive import read_archive, write_archive

__all__ = ["load_weights", "save_weights"]

VERSION = 1
SHIPPED = Path(__file__).parents[2] / "data" / "weights"
NETWORKS = ("repair", "detector", "levelling", "floor-detector")


def save_weights(
    weights: Mapping[str, Tensor], path: str | PathLike[str], notes: Mapping[str, Any]
) -> None:
    """Write the state dict `weights` to `path`, with JSON `notes` on how it was trained.

    No value is changed. Round the weights with `.half()` first for a file of half the size.
    """
    arrays = {name: _compact(values.detach().cpu()) for name, values in weights.items()}
    write_archive(user_path(path), "weights", VERSION, {"notes": notes}, arrays)


def load_weights(source: str | PathLike[str], *, part: str | None = None) -> dict[str, Tensor]:
    """Read a state dict from `source`, which is a file or the name of shipped weights.

    If the file holds a whole method, `part` picks one of its stages, such as `detector`.
    """
    path = SHIPPED / f"{source}.npz" if source in NETWORKS else user_path(source)
    _, arrays = read_archive(path, "weights", VERSION)
    if part is not None:
        prefix = f"{part}."
        own = {key.removeprefix(prefix): x for key, x in arrays.items() if key.startswith(prefix)}
        arrays = own or arrays
    try:
        weights = {name: torch.from_numpy(values) for name, values in arrays.items()}
    except (TypeError, ValueError):
        raise KamtorchError(f"{path}: damaged; it holds more than arrays of numbers") from None
    return {name: x.float() if x.dtype == torch.half else x for name, x in weights.items()}


def replaced_network(source: str | PathLike[str]) -> str | None:
    """The name of the shipped network whose place the weights of `source` take, if any."""
    if source in NETWORKS:
        return str(source)
    notes = read_archive(user_path(source), "weights", VERSION)[0].get("notes")
    if not isinstance(notes, dict):
        return None
    # Before `replaces` was noted, only these networks were trained, each under its own name.
    if isinstance(members := notes.get("members"), list) and members:
        notes = notes if "replaces" in notes else members[0]
    settings = notes.get("settings")
    is_older = isinstance(settings, dict) and "task" in settings
    name = notes.get("replaces", settings.get("name") if is_older else None)  # type: ignore[union-attr]
    return name if name in NETWORKS else None


def _compact(values: Tensor) -> np.ndarray:
    """In half precision where that loses nothing."""
    if values.dtype in (torch.float32, torch.bfloat16):
        values = values.half() if values.half().float().equal(values.float()) else values.float()
    return values.numpy(force=True)
