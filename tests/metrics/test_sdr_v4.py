import pytest
import torch

from kamtorch import KamtorchError
from kamtorch.metrics.museval_backend import museval_metrics, museval_sdr_v4
from kamtorch.metrics.ratios import sdr_v4

WINDOW = 1000


def test_it_is_the_median_of_whole_windows_with_both_middle_values():
    sources = torch.randn(1, 2, 2, 4500)
    errors = torch.tensor([1, 0.1, 0.01, 0.0001, 100]).repeat_interleave(WINDOW)[:4500]
    assert sdr_v4(sources, sources * (1 + errors), WINDOW).tolist() == [pytest.approx([30, 30])]


def test_a_window_without_error_is_left_out():
    """museval does so only where its own rounding happens to leave none."""
    sources = torch.randn(1, 2, 1, 3000)
    errors = torch.tensor([0.1, 0, 0.001]).repeat_interleave(WINDOW)
    assert sdr_v4(sources, sources * (1 + errors), WINDOW).round().tolist() == [[40, 40]]


def test_it_equals_museval_through_rests_and_unequal_lengths():
    lengths = torch.tensor([7400, 4999, 700, 7400])
    sources = torch.randn(4, 2, 1, 7400) * torch.linspace(0.1, 1, 7400)
    estimates = 0.8 * sources.roll(1, -1) * torch.linspace(0, 1, 7400) + 0.5 * sources
    sources[0, 0, :, :1500] = 0
    estimates[0, 1, :, 3000:4000] = 0
    estimates[3, 1] = 0
    ours, theirs = (f(sources, estimates, WINDOW, lengths) for f in (sdr_v4, museval_sdr_v4))
    torch.testing.assert_close(ours, theirs, rtol=0, atol=1e-4, equal_nan=True)
    assert ours.isnan().any(1).tolist() == [False, False, False, True]


def test_channels_that_cancel_are_silence_as_in_museval():
    sources = torch.randn(1, 2, 2, 2 * WINDOW)
    sources[0, 0, 1, :WINDOW] = -sources[0, 0, 0, :WINDOW]
    errors = torch.tensor([1, 0.1]).repeat_interleave(WINDOW)
    assert museval_metrics()._any_source_silent(sources[0, ..., :WINDOW].mT.numpy())
    assert sdr_v4(sources, sources * (1 + errors), WINDOW).tolist() == [pytest.approx([20, 20])]


def test_every_source_needs_its_estimate():
    with pytest.raises(KamtorchError, match="every source estimated"):
        sdr_v4(torch.ones(1, 2, 1, 10), torch.ones(1, 1, 1, 10), 5)
