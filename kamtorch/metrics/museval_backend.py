"""BSS Eval by museval, the field's reference: slow, on the CPU, and the judge of our own."""

import importlib.util
from functools import cache
from pathlib import Path
from types import ModuleType

import torch
from torch import Tensor

from kamtorch.errors import KamtorchError
from kamtorch.metrics.ratios import CEILING, Ratios


@cache
def museval_metrics() -> ModuleType:
    """`museval.metrics` alone: importing its package raises where there is no ffmpeg."""
    package = importlib.util.find_spec("museval")
    if package is None or package.origin is None:
        raise KamtorchError("museval is not installed; run: pip install museval")
    path = Path(package.origin).with_name("metrics.py")
    spec = importlib.util.spec_from_file_location("museval_metrics", path)
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def museval_bss_eval(
    references: Tensor, estimates: Tensor, lengths: Tensor | None = None
) -> Ratios:
    """What `metrics.bss_eval` returns, worked out by museval one item at a time."""
    rivals = estimates.reshape(-1, *estimates.shape[-4:])
    sizes = [references.shape[-1]] * len(references) if lengths is None else lengths.tolist()
    rows = [
        _one_item(true[..., :size], guess[..., :size])
        for rival in rivals
        for true, guess, size in zip(references, rival, sizes, strict=True)
    ]
    ratios = torch.stack(rows, 1).clamp(-CEILING, CEILING).to(references.device)
    return Ratios(*ratios.reshape(3, *estimates.shape[:-2]))


def museval_sdr_v4(
    references: Tensor, estimates: Tensor, window: int, lengths: Tensor | None = None
) -> Tensor:
    """What `metrics.sdr_v4` returns, worked out by museval one item at a time."""
    medians = torch.full(references.shape[:2], torch.nan, dtype=torch.float64)
    sizes = [references.shape[-1]] * len(references) if lengths is None else lengths.tolist()
    for item, size in enumerate(sizes):
        pair = [x[item, ..., :size].detach().cpu().double().mT for x in (references, estimates)]
        if all(signals.sum(-1).any(1).all() for signals in pair):  # or museval would refuse
            found = museval_metrics().bss_eval(*(x.numpy() for x in pair), window, window)
            # Its tables leave an infinite ratio out.
            ratios = torch.from_numpy(found[0]).nan_to_num(torch.nan, torch.nan, torch.nan)
            medians[item] = ratios.clamp(-CEILING, CEILING).nanquantile(0.5, -1)
    return medians.to(references.device)


def _one_item(references: Tensor, estimates: Tensor) -> Tensor:
    """Map `(sources, channels, samples)` to the three ratios `(3, estimates)`."""
    ratios = torch.full((3, len(estimates)), torch.nan, dtype=torch.float64)
    if not references.flatten(1).any(1).all():
        return ratios
    # museval wants a sounding estimate of every source; the reference stands in for any other.
    sounding = estimates.flatten(1).any(1)
    filled = references.clone()
    filled[: len(estimates)][sounding] = estimates[sounding].to(filled.dtype)
    arrays = (part.detach().cpu().double().mT.numpy() for part in (references, filled))
    found = museval_metrics().bss_eval_sources(*arrays, compute_permutation=False)[:3]
    values = torch.stack([torch.from_numpy(ratio[: len(estimates), 0]) for ratio in found])
    return torch.where(sounding.cpu(), values, ratios)
