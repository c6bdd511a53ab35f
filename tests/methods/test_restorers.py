"""The NMF baseline and V1 to V3, as a user calls them."""

from functools import cache

import numpy as np
import pytest
import torch

import kamtorch
from kamtorch import KamtorchError
from kamtorch.datasets.synthetic import synthetic

RATE = 8000
each_method = pytest.mark.parametrize("name", ["nmf", "v1", "v2", "v3"])


@cache
def method(name):
    return kamtorch.load(name, sample_rate=RATE, interference="cough")


@cache
def take():
    """A tune `(1, samples)`, the same with a burst of noise, and the burst's seconds."""
    mixture = synthetic(count=1, seconds=6, events=1, sample_rate=RATE)[0]
    return mixture.sources[0], mixture.sources.sum(0), (mixture.spans[0] / RATE).tolist()


@each_method
def test_a_burst_is_found_and_reduced_and_nothing_else_is_touched(name):
    music, noisy, (start, end) = take()
    (found,) = kamtorch.detect(noisy, RATE, method=method(name))
    assert start - 0.1 < found.start < start + 0.02 < found.end < end + 0.2
    restored = kamtorch.restore(noisy, RATE, method=method(name))
    assert (restored - music).norm() < 0.6 * (noisy - music).norm()
    near = kamtorch.region_mask([(found.start - 0.01, found.end + 0.01)], RATE, noisy.shape[1])
    assert torch.equal(restored[:, ~near], noisy[:, ~near])


@pytest.mark.parametrize("level", [1e-5, 3e4])
def test_the_level_does_not_matter(level):
    noisy = take()[1]
    torch.testing.assert_close(method("v3")(level * noisy) / level, method("v3")(noisy))


def test_channels_share_their_repair():
    noisy, gains = take()[1], torch.tensor([[1.0], [0.25], [0.0]])
    torch.testing.assert_close(method("v3")(gains * noisy), gains * method("v3")(noisy))


def test_with_nothing_found_the_output_is_the_input():
    music = take()[0]
    assert kamtorch.detect(music, RATE, method=method("v3")) == []
    assert torch.equal(kamtorch.restore(music, RATE, method=method("v3")), music)


def test_v3_is_the_papers_equations():
    _, noisy, span = take()
    model = kamtorch.load("v3", sample_rate=RATE, interference="cough", kernel={"smoothing": 0})
    disturbed = kamtorch.region_mask([span], RATE, noisy.shape[1])[None]
    analysis = model.double().analyse(noisy.double(), None)
    x, music = analysis.magnitude[0, 0].numpy(), analysis.music[0, 0].numpy()
    flagged = model.transform.frames_touching(disturbed)[0].numpy()
    reach = analysis.grid.frames(model.kernel.context)
    padded = np.pad(music, ((0, 0), (reach, reach)))
    stacks = np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, 1)
    mask = np.ones_like(x)
    for t in np.flatnonzero(flagged):
        nearest = np.square(stacks - stacks[:, t, None]).sum((0, 2)).argsort()[: model.kernel.k]
        s = np.median(np.where(flagged, music, x)[:, nearest], 1)
        mask[:, t] = s / (s + np.maximum(x[:, t] - s, 0))
    expected = model.transform.inverse(analysis.spectrum * torch.from_numpy(mask), noisy.shape[1])
    torch.testing.assert_close(model(noisy.double(), disturbed)[disturbed], expected[0][disturbed])


@pytest.mark.parametrize("given", [False, True])
def test_long_items_on_the_cpu_go_one_by_one_to_the_same_result(given, monkeypatch):
    noisy = take()[1]
    audio, lengths = torch.stack([noisy, noisy.roll(-9000)]), torch.tensor([48000, 40000])
    flags = torch.arange(48000) // 3000 == torch.tensor([[2], [7]]) if given else None
    together = method("nmf")(audio, flags, lengths), method("nmf").detect(audio, lengths)
    monkeypatch.setattr("kamtorch.ops.blocks._ITEM_BY_ITEM_FROM", 1)
    apart = method("nmf")(audio, flags, lengths), method("nmf").detect(audio, lengths)
    torch.testing.assert_close(apart, together, rtol=0, atol=1e-4)


@each_method
@pytest.mark.parametrize("samples", [1, 100, 600])
def test_a_clip_with_fewer_frames_than_neighbours_gives_a_sensible_result(name, samples):
    audio = torch.randn(samples)
    restored = kamtorch.restore(audio, RATE, method=method(name), regions=[(0, samples / RATE)])
    assert restored.norm() <= 1.01 * audio.norm()


@each_method
def test_silence_stays_silent_and_a_noise_in_it_is_reduced(name):
    audio = torch.zeros(2 * RATE)
    assert kamtorch.detect(audio, RATE, method=method(name)) == []
    assert not kamtorch.restore(audio, RATE, method=method(name), regions=[(1, 1.2)]).any()
    audio[8000:9000] = torch.randn(1000)
    assert kamtorch.restore(audio, RATE, method=method(name)).norm() < audio.norm()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"audio": torch.zeros(0)}, "not empty"),
        ({"audio": torch.zeros(1, 1, 1, 9)}, "shape"),
        ({"audio": torch.zeros(8000, 2)}, "last axis"),
        ({"audio": torch.tensor([0, torch.nan])}, "NaN"),
        ({"audio": torch.tensor([0, -torch.inf])}, "infinite"),
        ({"audio": torch.zeros(9, dtype=torch.int16)}, "int16"),
        ({"audio": np.zeros(9)}, "from_numpy"),
        ({"sample_rate": 16000}, "built for 8000 Hz"),
        ({"regions": [(2, 3)]}, "2-3 s is outside"),
        ({"regions": [(0.5, 0.2)]}, "start first"),
        ({"regions": [(0, float("nan"))]}, "finite"),
        ({"regions": (0.2, 0.5)}, "not a region"),
        ({"regions": 3}, "list of"),
        ({"device": "tpu"}, "unknown device"),
        ({"device": "cuda:99"}, "not available"),
        ({"method": "hpss"}, "not a restorer"),
    ],
)
def test_bad_input_gets_one_line_that_names_the_cause(arguments, cause):
    usual = {"audio": torch.zeros(RATE), "sample_rate": RATE, "method": method("v3")}
    with pytest.raises(KamtorchError, match=cause) as caught:
        kamtorch.restore(**usual | arguments)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("lengths", [[9, 9], torch.tensor([9]), torch.tensor([0.5, 1])])
def test_lengths_must_be_one_whole_number_an_item(lengths):
    with pytest.raises(KamtorchError, match="lengths"):
        method("v3")(torch.zeros(2, 1, 9), lengths=lengths)
