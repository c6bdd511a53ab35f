"""Each differentiable stage's gradient against finite differences."""

import pytest
import torch

from kamtorch import stages
from kamtorch.stages import NMF, STFT, Dictionary, Grid, KNNKernel
from kamtorch.stages.cqt import CQT
from kamtorch.stages.decomposition import Activity, CalmStart
from kamtorch.stages.smoothers import HammingSmoother, MedianSmoother

BINS, FRAMES = 6, 8
GRID = Grid(10 * torch.arange(BINS).double(), frame_rate=10, bin_width=10)
VALID = torch.arange(FRAMES)[None] < FRAMES - 1
TEMPLATES = torch.rand(BINS, 2, generator=torch.Generator().manual_seed(0)).double()


def decomposition(x):
    activity = Activity(quantile=0.6, floor=0.02, smoothing=0.1)
    return stages.SemiSupervisedNMF(
        dictionary=Dictionary(TEMPLATES, GRID.frequencies),
        start=CalmStart(nmf=NMF(rank=1, iterations=2), activity=activity, sharpness=4),
        nmf=NMF(rank=2, iterations=2),
        iterations=2,
    )(x, GRID, VALID)


def confidence(x):
    hmm = stages.TwoStateHMM(threshold=0, switch_cost=0.1)
    detector = stages.ActivationDetector(activity=Activity(quantile=0.5, floor=0.25), hmm=hmm)
    return detector(decomposition(x), GRID, VALID)[1]


def neighbours(x):
    return KNNKernel(k=3, context=0.1, smoothing=8, exponent=0.5)(x, GRID, None, VALID)


ON_MAGNITUDES = {
    "free NMF": lambda x: NMF(rank=2, iterations=3)(x),
    "supervised NMF": lambda x: NMF(rank=0, iterations=3)(x, x[0, 0, :, :2]),
    "sparse Itakura-Saito NMF": lambda x: NMF(rank=2, iterations=2, divergence="is", sparsity=1)(x),
    "dictionary": lambda x: Dictionary(x[0, 0], 1.3 * GRID.frequencies)(GRID),
    "decomposition": lambda x: tuple(part.spectrogram() for part in decomposition(x)),
    "detector": confidence,
    "kernel": lambda x: neighbours(x).distances[..., 1:],
    "median": lambda x: stages.NeighbourMedian()(x, neighbours(x)),
    "adaptive selection": lambda x: stages.AdaptiveSelection()(x, x[:, :1] ** 2, VALID),
    "soft mask": lambda x: stages.SoftMask()(x[:, 0], x[:, 1]),
    "ratio mask": lambda x: stages.RatioMask(exponent=1.5)(x),
    "median smoother": lambda x: MedianSmoother(duration=0.3, bandwidth=30)(x, GRID, VALID),
    "Hamming smoother": lambda x: HammingSmoother(duration=0.3, bandwidth=30)(x, GRID, VALID),
}


@pytest.mark.parametrize("name", ON_MAGNITUDES)
def test_a_stage_on_magnitudes(name):
    magnitude = (torch.rand(1, 2, BINS, FRAMES).double() + 0.1).requires_grad_()
    assert torch.autograd.gradcheck(ON_MAGNITUDES[name], magnitude, fast_mode=True)


@pytest.mark.parametrize("kind", [STFT, CQT])
def test_a_transform_and_its_inverse(kind):
    transform, audio = kind(sample_rate=4000).double(), torch.randn(1, 1, 200).double()

    def there_and_back(x):
        spectrum = transform(x)
        return transform.inverse(spectrum * spectrum.abs(), 200)

    assert torch.autograd.gradcheck(there_and_back, audio.requires_grad_(), fast_mode=True)
