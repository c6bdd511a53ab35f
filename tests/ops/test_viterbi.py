import pytest
import torch

from kamtorch.ops.viterbi import viterbi


@pytest.mark.parametrize("cost", [0, 0.3, 1.5, 100])
@pytest.mark.parametrize("frames", [1, 2, 7, 11])
def test_the_path_is_the_best_of_all_paths(frames, cost):
    scores = torch.randn(50, frames).double()
    paths = (torch.arange(2**frames)[:, None] >> torch.arange(frames) & 1).double()
    totals = scores @ paths.T - cost * paths.diff().abs().sum(1)
    assert torch.equal(viterbi(scores, cost), paths[totals.argmax(1)].bool())


def test_trailing_zeros_leave_the_path_as_it_is():
    scores = torch.randn(50, 20)
    padded = torch.cat([scores, torch.zeros(50, 13)], 1)
    assert torch.equal(viterbi(padded, 0.8)[:, :20], viterbi(scores, 0.8))
