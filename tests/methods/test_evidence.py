import pytest
import torch

import kamtorch
from kamtorch.cli.demo_sounds import RATE, concert
from kamtorch.io.stores.weights import SHIPPED, load_weights, save_weights
from kamtorch.methods.evidence import Splice
from kamtorch.ops.resample import resample
from kamtorch.papers import corpus as corpus_files
from kamtorch.stages import STFT
from kamtorch.stages.features import rows
from kamtorch.stages.features.matches import order_statistics
from kamtorch.stages.repair.learned.evidence import NeighbourEvidence, Reference
from kamtorch.stages.repair.learned.masking import EVIDENCE
from kamtorch.stages.repair.learned.phase import steady_prediction

COUGH = (3.05, 4.2)


@torch.no_grad()
def decibels(signal, error):
    return float(10 * torch.log10(signal.square().sum() / error.square().sum()))


@pytest.fixture(scope="module")
def take():
    """The demo's first 7.5 s, which hold its cough."""
    music, noise = (torch.from_numpy(x[:, : int(7.5 * RATE)]).float() for x in concert())
    return music, noise


@pytest.mark.parametrize("rate", [16_000, 44_100, 48_000, 96_000])
def test_a_cough_is_found_and_removed_at_any_rate(take, rate):
    music, noise = (resample(x, RATE, rate) for x in take)
    (region,) = kamtorch.detect(music + noise, rate, method="evidence")
    assert 2.9 < region.start < 3.2 < 3.5 < region.end < 4.8
    assert region.confidence > 0.9
    assert decibels(noise, kamtorch.restore(music + noise, rate, method="evidence") - music) > 7


@pytest.mark.parametrize("level", [2**-14, 2**10])
def test_the_level_does_not_matter(take, level):
    noisy = sum(take)
    scaled = kamtorch.restore(noisy * level, RATE, method="evidence") / level
    assert decibels(noisy, scaled - kamtorch.restore(noisy, RATE, method="evidence")) > 60


def test_clean_music_is_left_alone(take):
    music, _ = take
    assert kamtorch.detect(music, RATE, method="evidence") == []
    marked = kamtorch.restore(music, RATE, method="evidence", regions=[COUGH])
    span = slice(*(int(time * RATE) for time in COUGH))
    assert decibels(music[:, span], (marked - music)[:, span]) > 25


def test_a_note_that_is_played_once_survives_its_repair():
    time = torch.arange(RATE // 2) / RATE
    notes = []
    for pitch in (57, 59, 60, 62, 64, 66, 67, 69, 71, 72):
        phase = 2 * torch.pi * 440 * 2 ** ((pitch - 69) / 12) * time
        notes.append(
            sum(torch.sin(n * phase) / n for n in range(1, 9)) * torch.hann_window(len(time)) ** 0.3
        )
    music, noise = 0.1 * torch.cat(notes), torch.zeros(5 * RATE)
    noise[int(2.45 * RATE) : int(3.05 * RATE)] = 0.05 * torch.randn(
        int(3.05 * RATE) - int(2.45 * RATE)
    )
    restored = kamtorch.restore(music + noise, RATE, method="evidence", regions=[(2.4, 3.1)])
    assert decibels(noise, restored - music) > 10


def test_sensitivity_trades_misses_for_false_alarms(take):
    music, noise = take
    model = kamtorch.load("evidence", sample_rate=RATE)
    shares = []
    for sensitivity in (0, 0.5, 1):
        model.detector.hmm.sensitivity = sensitivity
        shares.append(float(model.detect(music + 0.1 * noise).flags.float().mean()))
    assert shares[0] <= shares[1] <= shares[2] and shares[0] < shares[2]


@pytest.mark.parametrize("kind", EVIDENCE)
def test_each_kind_of_evidence_is_used_and_none_is_vital(take, kind):
    music, noise = (x[:1, : 6 * RATE] for x in take)
    restored = [
        kamtorch.restore(music + noise, RATE, method=method, regions=[COUGH])
        for method in ("evidence", kamtorch.load("evidence", sample_rate=RATE, without=[kind]))
    ]
    assert decibels(noise, restored[0] - restored[1]) < 60
    assert decibels(noise, restored[1] - music) > 5


@pytest.mark.parametrize("samples", [1, 300, 5000])
def test_a_tiny_or_silent_clip_comes_back_as_it_was(samples):
    silence = torch.zeros(2, samples)
    assert kamtorch.restore(silence, RATE, method="evidence").equal(silence)
    assert kamtorch.restore(torch.randn(samples), RATE, method="evidence").isfinite().all()


def test_a_noise_in_digital_silence_is_removed(take):
    _, noise = take
    alone = noise * kamtorch.region_mask([COUGH], RATE, noise.shape[-1])
    assert decibels(alone, kamtorch.restore(alone, RATE, method="evidence", regions=[COUGH])) > 15


def test_a_real_cough_in_real_music_is_removed(corpus):
    music, _ = corpus_files.read(corpus, {"file": "ensemble/trios-lussier.flac"})
    cough, _ = corpus_files.read(corpus, {"file": "interference/cough/coswara-04-1.flac"})
    span, noise = slice(7 * RATE, 7 * RATE + cough.shape[1]), torch.zeros_like(music)
    noise[:, span] = cough * music[:, span].std() / cough.std()
    assert decibels(noise, kamtorch.restore(music + noise, RATE, method="evidence") - music) > 7


def test_splicing_keeps_the_chosen_hops_and_puts_them_back():
    cut = Splice(torch.tensor([[1, 3, 0]]), torch.tensor([[True, True, False]]), hop=2)
    spliced = cut.take(torch.arange(1.0, 8)[None, None])
    assert spliced.tolist() == [[[3, 4, 7, 0, 0, 0]]]
    assert cut.put(spliced, 7).tolist() == [[[0, 0, 3, 4, 0, 0, 7]]]


def test_rows_average_bins_and_spread_back():
    layout = ((2, 1), (2, 2))
    pooled = rows.pool(torch.tensor([1.0, 2, 3, 5, 8]), layout)
    assert pooled.tolist() == [1, 2, 4, 4]
    assert rows.spread(torch.tensor([1.0, 2, 3, 4]), layout, 8).tolist() == [1, 2, 3, 3, 4, 4, 4, 4]


def test_order_statistics_agree_with_torch():
    matches = torch.rand(2, 3, 7, 5)
    expected = matches.quantile(torch.tensor([0, 0.5, 0.9]), 2, interpolation="lower")
    assert order_statistics(matches, (0, 0.5, 0.9)).equal(expected.movedim(0, -1))


def test_a_steady_sinusoid_is_predicted_exactly():
    spectrum = STFT(sample_rate=8000)(torch.sin(0.3 * torch.arange(8000.0))).mT
    inner = slice(10, -10)
    assert (
        decibels(spectrum[inner].abs(), (steady_prediction(spectrum) - spectrum)[inner].abs()) > 60
    )


def test_transposed_neighbours_rebuild_a_note_from_another_pitch():
    def note(fundamental):
        partials = fundamental * torch.arange(1, 6)[:, None]
        return (
            torch.exp(-(((rows.centres(rows.FINE) - partials) / 2) ** 2)).sum(0)[None, None] + 1e-5
        )

    reference, wanted = Reference(note(30), torch.tensor([[True]])), note(30 * 2 ** (3 / 12))
    estimate, distance = NeighbourEvidence(k=1, shares=(0.5,), exponent=1, semitones=(-3, 0, 3))(
        reference, wanted
    )
    assert decibels(wanted, estimate[..., 0] - wanted) > 12
    assert distance < 0.05


def test_weights_round_trip_and_ship_under_ten_megabytes(tmp_path):
    weights = load_weights("detector")
    save_weights(weights, tmp_path / "copy.npz", {})
    torch.testing.assert_close(load_weights(tmp_path / "copy.npz"), weights, rtol=0, atol=0)
    assert sum(path.stat().st_size for path in SHIPPED.iterdir()) < 10_000_000


def test_weights_of_another_network_are_refused():
    with pytest.raises(kamtorch.KamtorchError, match="weights"):
        kamtorch.load("evidence", sample_rate=RATE, weights={"source": "detector"})
