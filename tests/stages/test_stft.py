import numpy as np
import pytest
import torch

from kamtorch import KamtorchError
from kamtorch.stages import STFT


@pytest.mark.parametrize("samples", [1, 100, 4001])
@pytest.mark.parametrize(
    "settings", [{}, {"overlap": 0.3}, {"shape": "hamming", "overlap": 0.6}, {"padding": 2.5}]
)
def test_the_inverse_is_exact(samples, settings):
    stft, audio = STFT(sample_rate=8000, **settings).double(), torch.randn(2, 3, samples).double()
    torch.testing.assert_close(stft.inverse(stft(audio), samples), audio, rtol=0, atol=1e-12)


def test_a_frame_is_the_fft_of_the_windowed_samples_around_its_centre():
    stft, audio = STFT(sample_rate=8000, window=0.064), torch.randn(4000)
    centre, window = stft.first_centre + 9 * stft.hop, np.hanning(513)[:-1]
    expected = np.fft.rfft(audio[centre - 256 : centre + 256].numpy() * window / window.sum())
    np.testing.assert_allclose(stft(audio)[:, 9], expected, atol=1e-6)


@pytest.mark.parametrize("rate", [16000, 44100, 96000])
def test_a_tone_looks_alike_at_any_rate(rate):
    stft = STFT(sample_rate=rate)
    frequency = stft.grid.frequencies[93]
    spectrum = stft(torch.sin(2 * torch.pi * frequency * torch.arange(rate) / rate))[:, 20].abs()
    assert frequency == pytest.approx(1000, rel=0.02)
    assert spectrum.argmax() == 93
    assert spectrum.max() == pytest.approx(0.5, rel=1e-3)


def test_touched_frames_are_those_that_see_a_sample():
    stft, click = STFT(sample_rate=8000, shape="hamming"), torch.eye(3000)[[0, 1234, 2999]]
    assert torch.equal(stft.frames_touching(click.bool()), stft(click).abs().sum(1) > 0)


@pytest.mark.parametrize("setting", [{"window": 0}, {"overlap": 1}, {"shape": "box"}])
def test_a_bad_setting_is_named(setting):
    with pytest.raises(KamtorchError, match=next(iter(setting))):
        STFT(sample_rate=8000, **setting)
