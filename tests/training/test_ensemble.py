import pytest
import torch

import kamtorch
from kamtorch.io.stores.weights import load_weights, save_weights
from kamtorch.stages import FloorDetector, TwoStateHMM
from kamtorch.training.ensemble import join


def detector(weights=None):
    hmm = TwoStateHMM(threshold=0, switch_cost=0)
    return FloorDetector(sample_rate=8000, hmm=hmm, weights=weights).eval()


def test_an_ensemble_gives_the_mean_of_its_members_odds(tmp_path):
    members, paths = [detector() for _ in range(3)], [tmp_path / f"{n}.npz" for n in range(3)]
    for member, path in zip(members, paths, strict=True):
        save_weights(member.state_dict(), path, {})
    join(paths, tmp_path / "all.npz")
    model = kamtorch.load("default", sample_rate=8000, weights=tmp_path / "all.npz")
    assert model.detector.ensemble[1].head.weight.equal(members[2].network.head.weight)
    cues = torch.randn(1, 20, 48, 28)
    expected = sum(member.logits(cues).noise for member in members) / 3
    joined = detector(load_weights(tmp_path / "all.npz"))
    torch.testing.assert_close(joined.logits(cues).noise, expected)
    with pytest.raises(kamtorch.KamtorchError, match="exists"):
        join(paths, paths[0])
