"""A method's module on a batch in float32, against the CPU in float64."""

from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from kamtorch.api import load, region_mask
from kamtorch.building import read_config
from kamtorch.cli.checks.material import CLIP, COUGH, Material
from kamtorch.cli.checks.trials import Output, Trial
from kamtorch.methods import Oracle, Restorer

_TWO_SOURCES = {"one": "cough", "two": "door"}  # for a method that must be told its sources


def method_trial(name: str, material: Material, device: torch.device) -> Trial:
    """The clip comes last in its batch. The others are played backwards, so a mix-up shows."""
    takes_sources = "sources" in read_config("method", name)
    settings: dict[str, Any] = {"sources": _TWO_SOURCES} if takes_sources else {}
    build, clip = partial(load, name, sample_rate=material.rate, **settings), material.sources
    batch = torch.stack([*[clip.flip(-1)] * (material.batch_size - 1), clip]).float().to(device)
    marked = region_mask([COUGH], material.rate, clip.shape[-1])[None]
    return Trial(
        partial(_output, build().to(device), batch, marked.expand(len(batch), -1).to(device)),
        partial(_output, build().double(), clip[None], marked),
        CLIP * len(batch),
    )


@torch.no_grad()
def _output(model: nn.Module, sources: Tensor, marked: Tensor) -> Output:
    audio = sources.sum(1)
    if isinstance(model, Restorer):
        analysis = model.analyse(audio, None)
        flags = model.detect_in(analysis).flags
        return Output(model.removed_from(analysis, marked)[-1].cpu(), flags[-1].cpu())
    if isinstance(model, Oracle):
        return Output(model(sources)[-1].cpu())
    return Output(next(iter(model(audio).values()))[-1].cpu())
