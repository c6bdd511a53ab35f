import math

import pytest
import torch

from kamtorch.metrics.intervals import Interval
from kamtorch.papers import cache
from kamtorch.papers.random_start import RandomStartNMF
from kamtorch.papers.sources import verdict


@pytest.mark.parametrize(
    ("gap", "expected"),
    [((2, 1), "holds"), ((-2, 1), "fails"), ((0.5, 1), "undecided"), ((9, math.nan), "undecided")],
)
def test_a_claim_holds_only_beyond_its_interval(gap, expected):
    assert verdict(Interval(*gap)) == expected


def test_stored_scores_last_until_the_inputs_or_the_product_change(tmp_path, monkeypatch):
    def get(inputs, value):
        return cache.ScoreCache(tmp_path).get(inputs, lambda: {"a, b": [value]})["a, b"].item()

    assert [get("song", 1), get("song", 2), get("other", 3)] == [1, 1, 3]
    monkeypatch.setattr(cache, "product_digest", lambda: "a later release")
    assert get("song", 4) == 4


def test_a_random_start_differs_by_frame_and_seed_but_not_by_the_clips_length():
    def gains(frames, seed=0):
        nmf = RandomStartNMF(rank=0, iterations=1, seed=seed)
        return nmf(torch.ones(1, 1, 4, frames), torch.ones(4, 3)).gains

    assert gains(9).std(-1).min() > 0.1 * gains(9).mean()
    assert not gains(9).allclose(gains(9, seed=1))
    torch.testing.assert_close(gains(9)[..., :5], gains(5))
