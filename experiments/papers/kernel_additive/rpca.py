"""The baseline of Figure 9 that is no kernel model: robust principal component analysis."""

import math

import torch
from torch import Tensor

from kamtorch.ops.numerics import safe_divide
from kamtorch.stages import STFT

_TOLERANCE, _MOST_STEPS, _GROWTH = 1e-3, 50, 1.5


def robust_pca(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """A low-rank and a sparse matrix that add up to this one, by inexact augmented Lagrangians."""
    weight = 1 / math.sqrt(max(matrix.shape))
    largest = torch.linalg.eigvalsh(matrix @ matrix.T)[-1].sqrt()
    multipliers = matrix / torch.maximum(largest, matrix.abs().max() / weight)
    penalty, low_rank = float(1.25 / largest), torch.zeros_like(matrix)
    for _ in range(_MOST_STEPS):
        shifted = matrix + multipliers / penalty
        sparse = torch.nn.functional.softshrink(shifted - low_rank, weight / penalty)
        low_rank = _shrink_singular_values(shifted - sparse, 1 / penalty)
        error = matrix - low_rank - sparse
        if error.norm() < _TOLERANCE * matrix.norm():
            break
        multipliers, penalty = multipliers + penalty * error, penalty * _GROWTH
    return low_rank, sparse


def _shrink_singular_values(matrix: Tensor, by: float) -> Tensor:
    # Through the Gram matrix, which for a wide spectrogram is far quicker than its SVD.
    squares, vectors = torch.linalg.eigh((matrix @ matrix.T).double())
    is_kept = squares > by**2
    vectors, scales = vectors[:, is_kept].to(matrix), (1 - by * squares[is_kept].rsqrt()).to(matrix)
    return (vectors * scales) @ (vectors.T @ matrix)


def rpca_voice(song: Tensor, sample_rate: int) -> Tensor:
    """After Huang et al. 2012: the voice is the sparse part, in each channel on its own.

    Frames last 64 ms, and the voice is sought from 100 Hz, as for REPET-SIM, up to 8 kHz.
    """
    stft = STFT(sample_rate=sample_rate, window=0.064)
    spectrum = stft(song)
    band = (stft.frequencies >= 100) & (stft.frequencies <= 8000)
    masks = torch.zeros(spectrum.shape)
    for mask, magnitude in zip(masks, spectrum.abs(), strict=True):
        low_rank, sparse = (part.square() for part in robust_pca(magnitude[band]))
        mask[band] = safe_divide(sparse, sparse + low_rank)
    return stft.inverse(spectrum * masks, song.shape[-1])
