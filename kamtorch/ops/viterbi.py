"""Best paths: of a two-state HMM, with no loop over frames, and through a salience map."""

import torch
from torch import Tensor


def _leads(scores: Tensor, cost: float) -> Tensor:
    """By how much the best path that ends "on" leads the best that ends "off", at each frame.

    Viterbi's recursion reduces to `lead = score + clamp(previous lead, -cost, cost)`. Maps of the
    form `clamp(x + shift, low, high)` compose into one of the same form, so a scan that doubles
    its reach needs only log2(frames) steps.
    """
    maps = torch.stack([scores, scores - cost, scores + cost])
    zeros = torch.zeros_like(scores)
    identity = torch.stack([zeros, zeros - torch.inf, zeros + torch.inf])
    reach = 1
    while reach < scores.shape[-1]:
        shift, low, high = maps
        maps = torch.cat([identity[..., :reach], maps[..., :-reach]], -1) + shift
        maps[1:].clamp_(low, high)
        reach *= 2
    return maps[0].clamp(maps[1], maps[2])


def viterbi(scores: Tensor, cost: float) -> Tensor:
    """Flags `(..., frames)` that maximise the flagged scores' sum, less `cost` for each switch.

    A score of zero favours neither state, so padding with zeros leaves a path as it is.
    """
    leads = _leads(scores.detach(), cost)
    count = leads.shape[-1]
    places = torch.arange(count, device=leads.device)
    # A lead beyond the cost settles its frame; any other frame follows the next settled one.
    settled = torch.where(leads.abs() > cost, places, count - 1)
    return leads.gather(-1, settled.flip(-1).cummin(-1).values.flip(-1)) > 0


def best_track(scores: Tensor, cost: float, most: float) -> Tensor:
    """Viterbi's path `(batch, frames)` through `scores` `(batch, places, frames)`.

    A jump over n places costs `min(n * cost, most)`. Frames whose scores are all equal, as in
    padding, leave the rest of the path as it is.
    """
    places = torch.arange(scores.shape[1], device=scores.device)
    ramp, (first, *later) = cost * places.to(scores.dtype), scores.detach().unbind(-1)
    bests = [first - first.amax(-1, keepdim=True)]
    for frame in later:
        # Such a cost needs no table of all jumps: the best from each side is a running maximum.
        below = (bests[-1] + ramp).cummax(-1).values - ramp
        above = (bests[-1] - ramp).flip(-1).cummax(-1).values.flip(-1) + ramp
        best = torch.maximum(below, above).clamp(min=-most) + frame
        bests.append(best - best.amax(-1, keepdim=True))
    path = [bests.pop().argmax(-1, keepdim=True)]
    for best in reversed(bests):
        jumps = (cost * (places - path[-1]).abs().to(scores.dtype)).clamp(max=most)
        path.append((best - jumps).argmax(-1, keepdim=True))
    return torch.cat(path[::-1], -1)
