import math
import sys

import pytest
import soundfile
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

from kamtorch import KamtorchError
from kamtorch.metrics.museval_backend import museval_bss_eval, museval_metrics
from kamtorch.metrics.ratios import (
    CEILING,
    bss_eval,
    cut_segments,
    detection_scores,
    normalised,
    snr,
)


def coloured(*shape):
    """Noise that falls with frequency, so that the Gram matrix is far from diagonal."""
    spectrum = torch.fft.rfft(torch.randn(*shape))
    return torch.fft.irfft(spectrum / (1 + torch.arange(spectrum.shape[-1]) / 50), shape[-1])


def spoil(references):
    leak = references.flip(1).roll(3, -1)
    echo = references.roll(40, -1)
    return references + 0.3 * echo + 0.2 * leak + 0.1 * coloured(*references.shape)


def stacked(ratios):
    return torch.stack(tuple(ratios))


@pytest.mark.parametrize("shape", [(2, 2, 1, 9000), (1, 2, 2, 6000), (1, 3, 1, 70000)])
def test_agrees_with_museval_within_a_hundredth_of_a_decibel(shape, monkeypatch):
    monkeypatch.setenv("PATH", "")  # no ffmpeg
    references = coloured(*shape)
    estimates = spoil(references)
    lengths = torch.tensor([shape[-1], 5000][: shape[0]])
    ours = stacked(bss_eval(references, estimates, lengths))
    theirs = stacked(museval_bss_eval(references, estimates, lengths))
    assert (ours - theirs).abs().max() < 0.01
    assert "museval" not in sys.modules


def test_agrees_with_museval_on_real_music_and_a_band_limited_cough(corpus):
    music, cough = (
        torch.from_numpy(soundfile.read(min((corpus / folder).glob("*.flac")), 88200)[0]).float()
        for folder in ("solo", "interference/cough")
    )
    references = torch.zeros(1, 2, 1, len(music))
    references[0, 0, 0] = music
    references[0, 1, 0, : len(cough)] = cough
    estimate = references[:, :1] + 0.05 * references[:, 1:] * torch.linspace(0, 2, len(music))
    difference = stacked(bss_eval(references, estimate)) - stacked(
        museval_bss_eval(references, estimate)
    )
    assert difference.abs().max() < 0.01


def test_snr_is_musevals_sdr_for_images():
    references = coloured(1, 2, 1, 4000)
    estimates = spoil(references)
    arrays = (part[0].double().mT.numpy() for part in (references, estimates))
    expected = museval_metrics().bss_eval_images(*arrays, compute_permutation=False)[0][:, 0]
    assert snr(references, estimates)[0].tolist() == pytest.approx(expected, abs=1e-4)


def test_ratios_of_parts_that_never_overlap_match_a_hand_calculation():
    parts = torch.zeros(3, 300)
    parts[0, 0] = parts[1, 100] = parts[2, 200] = 1
    estimate = 10 * parts[0].roll(5) + 2 * parts[1] + parts[2]
    ratios = bss_eval(parts[None, :2, None], estimate[None, None, None], taps=16)
    expected = [10 * math.log10(ratio) for ratio in (100 / 5, 100 / 4, 104 / 1)]
    assert stacked(ratios).flatten().tolist() == pytest.approx(expected)


@pytest.mark.parametrize("apart_from", [1, math.inf])
def test_a_padded_batch_of_rivals_equals_each_alone(apart_from, monkeypatch):
    monkeypatch.setattr("kamtorch.ops.blocks._ITEM_BY_ITEM_FROM", apart_from)
    references = coloured(2, 2, 1, 3000)
    rivals = torch.stack([spoil(references), spoil(references)])
    together = stacked(bss_eval(references, rivals, torch.tensor([3000, 1700]), taps=32))
    alone = stacked(bss_eval(references[1:, ..., :1700], rivals[1, 1:, :1, :, :1700], taps=32))
    torch.testing.assert_close(together[:, 1, 1:, :1], alone)


def test_identical_channels_score_as_one_channel_does():
    references = coloured(1, 2, 1, 3000)
    estimates = spoil(references)
    doubled = bss_eval(references.repeat(1, 1, 2, 1), estimates.repeat(1, 1, 2, 1), taps=64)
    single = bss_eval(references, estimates, taps=64)
    torch.testing.assert_close(stacked(doubled), stacked(single), atol=1e-4, rtol=0)


@pytest.mark.parametrize("backend", [bss_eval, museval_bss_eval])
def test_silence_is_not_a_number_and_perfection_is_the_ceiling(backend):
    references = coloured(3, 2, 1, 2000)
    estimates = references[:, :1].clone()
    references[0, 1] = 0
    estimates[1] = 0
    ratios = stacked(backend(references, estimates))
    assert ratios[:, :2].isnan().all()
    assert (ratios[:, 2] == CEILING).all()


def test_normalised_ratios_are_the_gain_over_the_mixture():
    references = torch.zeros(1, 2, 1, 2000)
    references[0, 0, 0, 0] = references[0, 1, 0, 1000] = 1
    gains = normalised(references, references[:, :1] + 0.1 * references[:, 1:])
    assert stacked(gains).flatten().tolist() == pytest.approx([20, 20, 0], abs=1e-4)


def test_segments_are_cut_padded_and_kept_inside_the_signal():
    signals = torch.arange(1.0, 13).view(2, 1, 6)
    cut, lengths = cut_segments(signals, torch.tensor([[[0, 2], [3, 9]], [[1, 2], [0, 0]]]))
    assert cut[:, 0].tolist() == [[1, 2, 0], [4, 5, 6], [8, 0, 0], [0, 0, 0]]
    assert lengths.tolist() == [2, 3, 1, 0]


def test_detection_is_scored_by_event_and_by_time():
    def flags(*rows):
        return torch.tensor([[mark == "x" for mark in row] for row in rows])

    found = flags("x.x...xx....x", ".............")
    true = flags("xxxx.....xx..", "..xx.........")
    scores = stacked(detection_scores(found, true))
    assert scores[:, 0].tolist() == pytest.approx([2 / 4, 1 / 2, 2 / 5, 2 / 6])
    assert scores[:, 1].tolist() == pytest.approx([math.nan, 0, math.nan, 0], nan_ok=True)


def test_shapes_that_do_not_fit_are_refused():
    with pytest.raises(KamtorchError, match=r"\(1, 2, 1, 90\) do not fit"):
        bss_eval(torch.ones(1, 2, 1, 100), torch.ones(1, 2, 1, 90))


@pytest.mark.skipif(not torch.backends.cuda.is_built(), reason="needs torch's CUDA build")
def test_metrics_stay_on_the_device_without_waiting_for_it():
    with FakeTensorMode():
        references = torch.empty(3, 2, 2, 5000, device="cuda")
        lengths = torch.full((3,), 4000, device="cuda")
        flags = torch.ones(3, 5000, dtype=torch.bool, device="cuda")
        figures = [
            *normalised(references, references, lengths),
            snr(references, references, lengths),
            *detection_scores(flags, flags),
        ]
    assert {(figure.device.type, len(figure)) for figure in figures} == {("cuda", 3)}
