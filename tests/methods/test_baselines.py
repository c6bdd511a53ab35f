import math

import pytest
import torch

import kamtorch
from kamtorch import KamtorchError


def test_doing_nothing_finds_nothing_and_returns_the_input():
    audio = torch.randn(2, 8000)
    assert kamtorch.detect(audio, 8000, method="nothing") == []
    assert torch.equal(kamtorch.restore(audio, 8000, method="nothing", regions=[(0, 1)]), audio)


def test_the_oracle_in_blocks_is_the_wiener_filter_of_the_whole_signal():
    oracle = kamtorch.load("oracle", sample_rate=8000).double()
    sources = torch.randn(1, 2, 1, 150_000, dtype=torch.float64)
    spectra = oracle.transform(sources)
    powers = spectra.abs().square()
    expected = oracle.transform.inverse(powers / powers.sum(1) * spectra.sum(1), 150_000)
    torch.testing.assert_close(oracle(sources), expected)


def test_the_oracle_parts_two_tones_and_ignores_padding():
    time = torch.arange(8000) / 8000
    tones = torch.sin(2 * math.pi * torch.tensor([[400.0], [2000.0]]) * time)[None, :, None]
    oracle = kamtorch.load("oracle", sample_rate=8000)
    alone = oracle(tones[..., :6000])
    padded = oracle(tones, torch.tensor([6000]))
    torch.testing.assert_close(alone[..., 1000:5000], tones[..., 1000:5000], atol=1e-3, rtol=0)
    torch.testing.assert_close(padded[..., :6000], alone)
    assert not padded[..., 6000:].any()


def test_the_oracle_refuses_a_mixture_without_its_sources():
    with pytest.raises(KamtorchError, match="needs the true sources"):
        kamtorch.load("oracle", sample_rate=8000)(torch.zeros(1, 1, 800))
