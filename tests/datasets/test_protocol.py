"""Anybody's data set, in a `DataLoader` and in a sweep."""

import numpy as np
import pytest
import torch
from torch.utils.data import DataLoader

from kamtorch import KamtorchError
from kamtorch.datasets import Entry, Mixture, MixtureSet, as_mixture_set, collate, load_data
from kamtorch.datasets.clips import Clip
from kamtorch.datasets.mixtures import Songs
from kamtorch.datasets.protocol import audio_digests, checked_item
from kamtorch.datasets.synthetic import synthetic


class Plain(list):
    sample_rate = 8000


def tones():
    tone = torch.sin(2 * torch.pi * 440 * torch.arange(8000) / 8000)
    return Plain(
        {"vocals": torch.stack([tone, 3 * tone]), "rest": np.ones((2, 8000))} for _ in "ab"
    )


def test_collate_pads_our_mixtures_and_spreads_mono_over_the_channels():
    ours = synthetic(seconds=2, count=3, sample_rate=8000)
    first, last = DataLoader(ours, batch_size=2, collate_fn=collate)
    assert (len(first), len(last)) == (2, 1)
    assert torch.equal(first.audio[1], ours[1].sources.sum(0))
    assert torch.equal(first.disturbed, first.sources[:, 1, 0] != 0)
    items = [{"a": torch.ones(2, 4), "b": torch.ones(2, 4)}, {"b": [1.0, 2], "a": [0.0, 0]}]
    batch = collate(items).to("cpu")
    assert batch.sources[1].tolist() == [[[0] * 4] * 2, [[1, 2, 0, 0]] * 2]
    assert batch.lengths.tolist() == [4, 2]
    with pytest.raises(KamtorchError, match=r"0 \(2, 2\), 1 \(2, 3\)"):
        collate([items[0], dict.fromkeys("ab", torch.ones(3, 4))])


def test_a_plain_data_set_is_brought_to_the_sweeps_rate_channels_and_limit():
    found = load_data({"_target_": tones, "sample_rate": 16000, "mono": True, "limit": 1})
    assert (len(found), found.names, found[0].spans.tolist()) == (
        1,
        ("vocals", "rest"),
        [[0, 16000]],
    )
    expected = 2 * torch.sin(2 * torch.pi * 440 * torch.arange(16000) / 16000)
    torch.testing.assert_close(
        found[0].sources[0, 0, 999:-999], expected[999:-999], atol=0.02, rtol=0
    )


def test_the_spans_of_a_noise_are_where_it_sounds():
    noise = torch.zeros(9000)
    noise[100:200] = noise[300:400] = noise[5000:5001] = 1
    found = as_mixture_set(Plain([{"interference": noise, "music": torch.ones(9000)}]))
    assert found.is_restoration and found[0].sources[0].all()
    assert found[0].spans.tolist() == [[100, 400], [5000, 5001]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"vocals": torch.ones(2, 7)}, r"1: the sources differ in shape: vocals \(2, 7\)"),
        (dict.fromkeys(("vocals", "rest"), torch.ones(8000, 2)), r"shape \(2, 8000, 2\)"),
        ({"drums": torch.ones(2, 8000)}, "has the sources .*drums"),
        ({"vocals": torch.full((2, 8000), torch.nan)}, "finite"),
        ({"vocals": "a.wav"}, "gave a str"),
        ({"spans": [[0.1, 0.5]]}, "whole numbers"),
        ({"spans": [[9000, 9500]]}, "starts after"),
    ],
)
def test_a_wrong_item_is_named(change, message):
    data = tones()
    data[1] |= change
    with pytest.raises(KamtorchError, match=message):
        checked_item(as_mixture_set(data), 1)


def test_a_wrong_data_set_is_named():
    twins = tones()
    twins.entries = ["x", "x"]
    cases = {
        "__len__": object(),
        "is empty": Plain(),
        "must state its sample_rate": list(tones()),
        "gives a tuple": Plain([(1, 2)]),
        "2 mixtures named 'x'": twins,
        "two or more sources": MixtureSet([Entry("a", "a")]),
    }
    for message, data in cases.items():
        with pytest.raises(KamtorchError, match=message):
            as_mixture_set(data)


def test_changed_audio_changes_the_digest_however_the_data_set_makes_it():
    level = torch.ones(1)
    stem = Clip("stem", lambda rate: torch.ones(1, rate), origin="never changes")

    class Louder(Songs):
        def __getitem__(self, index):
            mixture = super().__getitem__(index)
            return Mixture(mixture.entry, level * mixture.sources, mixture.spans)

    sets = Louder({"x": {"a": [stem], "b": [stem]}}), Plain([{"a": level, "b": level}])
    for data in map(as_mixture_set, sets):
        before = audio_digests(data, [0])
        assert audio_digests(data, [0]) == before
        level *= 1.000001
        assert audio_digests(data, [0]) != before


def test_a_data_sets_own_digests_spare_the_reading():
    class Versioned(Plain):
        def digests(self):
            return {0: "v1", 1: "v2"}

    assert audio_digests(as_mixture_set(Versioned(tones())), [0]) == {"0": "v1", "1": "v2"}
