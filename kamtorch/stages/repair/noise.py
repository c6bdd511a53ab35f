"""Noise that depends only on its place, so that a long fill can be made in pieces."""

import math

import torch
from torch import Tensor

# The multipliers of the SplitMix64 generator, as signed 64-bit integers.
_GOLDEN = -0x61C8864680B583EB
_MIXERS = ((30, -0x40A7B892E31B1A47), (27, -0x6B2FB644ECCEEE15))
_STREAM_BITS = 40  # of a place, which leaves each stream two months of samples


def white_noise(first: Tensor, streams: Tensor, samples: int) -> Tensor:
    """Uniform noise `(batch, streams, samples)` of unit power, from the places `first` on."""
    places = first[:, None, None] + torch.arange(samples, device=first.device)
    state = (places + ((streams[:, None] + 1) << _STREAM_BITS)) * _GOLDEN
    for shift, multiplier in _MIXERS:
        state = (state ^ ((state >> shift) & ((1 << 64 - shift) - 1))) * multiplier
    return state.float() * (math.sqrt(3) / 2**63)
