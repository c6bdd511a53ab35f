from itertools import product

import pytest
import torch

import kamtorch
from kamtorch.metrics.ratios import snr
from kamtorch.ops.viterbi import best_track
from kamtorch.stages import STFT, RobustPCA, SourceFilter
from kamtorch.stages.separation import source_filter
from kamtorch.stages.separation.robust_pca import shrink_singular_values

RATE = 8000


def song():
    """A voice that glides and wavers over a chord that is plucked four times a second."""
    time = torch.arange(3 * RATE, dtype=torch.float64) / RATE
    pitch = 260 * 2 ** (time / 5) * (1 + 0.02 * torch.sin(2 * torch.pi * 5 * time))
    phase = 2 * torch.pi * pitch.cumsum(0) / RATE
    voice = sum(torch.sin(n * phase) / n for n in range(1, 10))
    chord = sum(torch.sin(2 * torch.pi * hertz * time) for hertz in (131, 587, 1046, 1975))
    backing = chord * torch.exp(-6 * (time % 0.25)) + 0.02 * torch.randn(len(time))
    return 0.1 * voice.float(), 0.1 * backing.float(), pitch


def test_the_track_is_the_best_of_all_paths():
    def worth(scores, path):
        path = torch.as_tensor(path)
        return scores[path, range(5)].sum() - (0.4 * path.diff().abs()).clamp(max=0.9).sum()

    batch = torch.randn(3, 5, 5)
    for scores, track in zip(batch, best_track(batch, 0.4, 0.9), strict=True):
        best = max(product(range(5), repeat=5), key=lambda path: worth(scores, path))
        assert track.tolist() == list(best)


def test_a_comb_is_the_spectrum_of_a_train_of_glottal_pulses():
    stft = STFT(sample_rate=48_000, window=0.064)
    phase = (torch.arange(48_000) % 240) / 60  # 200 Hz, open for a quarter of the time
    train = (2 * phase - 3 * phase**2) * (phase < 1)
    measured = stft((train - train.mean())[None, None]).abs().square()[0, 0, :200, 20:-20].mean(1)
    comb = SourceFilter(window=0.064, steps=1).combs(stft.frequencies[:200])[:, 12]
    torch.testing.assert_close(comb, measured / measured.max(), atol=0.03, rtol=0)


def test_each_update_lowers_the_divergence_and_the_melody_is_the_voices_pitch():
    voice, backing, pitch = song()
    stft, model = STFT(sample_rate=RATE, window=0.046), SourceFilter(window=0.046)
    power = stft(torch.stack([voice + backing, voice + backing / 2])[None]).abs().square()
    hertz, valid = stft.frequencies, torch.ones(1, 1, 1, power.shape[-1])
    problem = source_filter.Problem(
        power / power.mean() + 1e-6, valid, model.combs(hertz), source_filter._bumps(hertz, 30)
    )
    fit, divergences = model._start(problem), []
    for _ in range(25):
        fit = source_filter._update_lead(problem, fit, None, False)
        fit = source_filter._update_rest(problem, fit)
        lead = fit.lead_pan * (problem.excitation(fit) * problem.envelope(fit))[:, None]
        ratio = problem.power / (lead + problem.rest(fit) + 1e-6)
        divergences.append((ratio - ratio.log() - 1).mean())
    assert (torch.stack(divergences).diff() < 0).all()
    allowed = model.melody(problem, fit)[0, :, 5:-5].float()
    found = 100 * 2 ** (torch.arange(model.pitches).float() @ allowed / allowed.sum(0) / 96)
    true = pitch[stft.first_centre + stft.hop * torch.arange(5, power.shape[-1] - 5)]
    assert (12 * (found / true).log2().abs() < 0.5).float().mean() > 0.9


@pytest.mark.parametrize(("method", "decibels"), [("imm", 6), ("rpca", 3)])
def test_the_voice_comes_out_of_a_song(method, decibels):
    voice, backing, _ = song()
    stems = kamtorch.separate(voice + backing, RATE, method=method)
    before, after = (
        snr(voice[None, None], x[None, None]) for x in (voice + backing, stems["vocals"])
    )
    assert after > before + decibels
    torch.testing.assert_close(sum(stems.values()), voice + backing)


@pytest.mark.parametrize("iterations", [16, 300])
def test_robust_pca_finds_spikes_in_a_matrix_of_low_rank(iterations):
    plain, spikes = torch.randn(60, 2) @ torch.randn(2, 90), 10 * (torch.rand(60, 90) < 0.03)
    low_rank, sparse = RobustPCA(iterations=iterations).parts(plain + spikes, torch.tensor(90.0))
    assert (low_rank - plain).norm() < 0.02 * plain.norm()
    assert torch.equal(sparse > 5, spikes > 0)


def test_shrinking_equals_the_svds_in_value_and_gradient():
    matrix = torch.randn(2, 4, 7, dtype=torch.float64, requires_grad=True)
    left, values, right = torch.linalg.svd(matrix, full_matrices=False)
    assert (values < 2).any() and (values > 2).any()
    expected = (left * (values - 2).clamp(min=0)[:, None]) @ right
    torch.testing.assert_close(shrink_singular_values(matrix, 2), expected)
    assert torch.autograd.gradcheck(lambda x: shrink_singular_values(x, 2), matrix)
