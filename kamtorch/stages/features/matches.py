"""A handful of matches for each frame, as `(batch, frames, k, size)`."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.ops.flags import take_frames
from kamtorch.ops.neighbours import nearest


def nearest_few(distances: Tensor, allowed: Tensor, k: int) -> tuple[Tensor, Tensor]:
    """`nearest`, with exactly `k` entries even in a clip of fewer frames."""
    smallest, places = nearest(distances, allowed, k)
    missing = k - places.shape[-1]
    return pad(smallest, (0, missing), value=torch.inf), pad(places, (0, missing))


def gather(frames: Tensor, places: Tensor) -> Tensor:
    """Pick `places` `(batch, queries, k)` from `(batch, frames, size)`."""
    return take_frames(frames.mT, places.flatten(1)).mT.unflatten(1, places.shape[1:])


def order_statistics(matches: Tensor, shares: tuple[float, ...]) -> Tensor:
    """Quantiles `(batch, frames, size, shares)` over the matches; so few are quickest swapped."""
    wires = list(matches.unbind(2))
    for sweep in range(len(wires)):
        for low in range(sweep % 2, len(wires) - 1, 2):
            pair = wires[low], wires[low + 1]
            wires[low], wires[low + 1] = torch.minimum(*pair), torch.maximum(*pair)
    return torch.stack([wires[int(share * (len(wires) - 1))] for share in shares], -1)
