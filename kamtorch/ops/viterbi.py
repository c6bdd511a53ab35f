"""The most likely path of a two-state hidden Markov model, with no loop over frames."""

import torch
from torch import Tensor


def _leads(scores: Tensor, cost: float) -> Tensor:
    """By how much the best path that ends "on" leads the best that ends "off", at each frame.

    Viterbi's recursion reduces to `lead = score + clamp(previous lead, -cost, cost)`. Maps of the
    form `clamp(x + shift, low, high)` compose into one of the same form, so a scan that doubles
    its reach needs only log2(frames) steps.
    """
    shift, low, high = scores, scores - cost, scores + cost
    reach = 1
    while reach < scores.shape[-1]:
        later_shift, later_low, later_high = (x[..., reach:] for x in (shift, low, high))
        moved = [x[..., :-reach] + later_shift for x in (shift, low, high)]
        moved[1:] = [bound.clamp(later_low, later_high) for bound in moved[1:]]
        shift, low, high = (
            torch.cat([old[..., :reach], new], -1)
            for old, new in zip((shift, low, high), moved, strict=True)
        )
        reach *= 2
    return shift.clamp(low, high)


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
