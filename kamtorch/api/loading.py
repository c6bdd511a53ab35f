"""Build a method from its config."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import torch
from torch import nn

from kamtorch.api import configs
from kamtorch.api.inputs import checked_rate
from kamtorch.errors import KamtorchError
from kamtorch.io.dictionaries import DictionaryLike, find_dictionary

Kind = TypeVar("Kind", bound=nn.Module)
MethodLike = str | Path | Mapping[str, Any] | nn.Module


def load(
    method: str | Path | Mapping[str, Any],
    *,
    sample_rate: int,
    interference: DictionaryLike | None = None,
    **overrides: Any,
) -> nn.Module:
    """Build the module that `conf/method/NAME.yaml`, or a YAML file of your own, describes.

    `interference` is a keyword, a dictionary or its file; a method that needs none ignores it.
    Overrides change the config: `kernel={"k": 10}` and `**{"kernel.k": 10}` mean the same.

    >>> load("v3", sample_rate=44100, interference="cough", kernel={"k": 10}).kernel.k
    10
    """
    # A callable, so that only the methods that use a dictionary look for it, and so that a file's
    # name never meets the config's `${...}` syntax.
    context = {
        "sample_rate": checked_rate(sample_rate),
        "find_interference": lambda: find_dictionary(interference),
    }
    model = configs.build("method", method, overrides, **context)
    if not isinstance(model, nn.Module):
        label = "the config" if isinstance(method, Mapping) else method
        raise KamtorchError(f"{label} describes no method; its `_target_` must name an nn.Module")
    return model.eval()


def prepare(
    method: MethodLike,
    kind: type[Kind],
    sample_rate: int,
    device: torch.device,
    dtype: torch.dtype = torch.float32,
    **settings: Any,
) -> Kind:
    """A method of this kind, ready to run. A module of the caller's is used as it is."""
    if isinstance(method, nn.Module):
        model = method
    else:
        model = load(method, sample_rate=sample_rate, **settings)
        model.requires_grad_(False).to(device, dtype)
    if not isinstance(model, kind):
        given = type(method).__name__ if isinstance(method, nn.Module) else method
        raise KamtorchError(f"the method {given!r} is not a {kind.__name__.lower()}")
    if model.sample_rate != sample_rate:
        raise KamtorchError(
            f"the method was built for {model.sample_rate} Hz, but the audio is at {sample_rate} Hz"
        )
    return model


def placement(model: nn.Module) -> tuple[torch.device, torch.dtype]:
    """The device and the precision that a method works in."""
    buffer = next(buffer for buffer in model.buffers() if buffer.is_floating_point())
    return buffer.device, buffer.dtype
